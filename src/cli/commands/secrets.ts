import { credentials, jobBlocks, managementLogin, nomadBlocks, rotate } from '../../operations/credentials.ts';
import { rotateKeys, type RotateOptions } from '../../operations/rotate.ts';
import { unseal } from '../../operations/unseal.ts';
import { UsageFailure } from '../../errors.ts';
import { listed } from '../../text/words.ts';
import { allPassed, formatChecks } from '../checks.ts';
import { type CommonOptions, openProject, withConsent, withScope } from '../options.ts';
import { conclude, concludeDespite, headed, prose, wrapped } from '../style.ts';

async function printBlocks(
  application: string | undefined,
  options: CommonOptions & { out?: string },
): Promise<number> {
  if (application === undefined) throw new UsageFailure('--nomad needs the name of an application.');
  if (options.out !== undefined) throw new UsageFailure('--nomad prints its blocks, and cannot go with --out.');
  const hcl = await withScope([], { ...options, application }, nomadBlocks);
  return conclude(options, { ok: true, hcl }, hcl.trimEnd());
}

async function rotateAdmin(options: CommonOptions & { pause?: boolean }): Promise<number> {
  if (options.pause)
    throw new UsageFailure("The administrator's password changes at once, so there is nothing to pause.");
  const { username, resumed } = await withScope([], options, rotate);
  const done = resumed ? 'Finished an interrupted change of' : 'Changed';
  const text = `${done} the password of ${username}, in Vault and in RabbitMQ. \`warrenctl credentials\` shows it.`;
  return conclude(options, { ok: true, username, resumed }, wrapped(text));
}

export const commands = {
  async unseal(_: string[], options: CommonOptions): Promise<number> {
    const { unsealed, problems } = await withScope([], options, unseal);
    const otherwise = problems.length === 0 && 'Vault is unsealed already.';
    const text = prose(unsealed.length > 0 ? `Unsealed Vault on ${listed(unsealed)}.` : otherwise);
    return concludeDespite(problems, options, { unsealed }, text);
  },

  async credentials(
    [application]: string[],
    options: CommonOptions & { out?: string; nomad?: boolean; agent?: boolean; job?: string },
  ): Promise<number> {
    if (options.job !== undefined) {
      if (application !== undefined)
        throw new UsageFailure("--job takes no application: the blocks hold all of that job's.");
      const hcl = jobBlocks(await openProject(options), options.job);
      return conclude(options, { ok: true, hcl }, hcl.trimEnd());
    }
    if (options.nomad) return printBlocks(application, options);
    if (application === undefined && options.out === undefined && !options.agent) {
      const login = await withScope([], options, managementLogin);
      const text = `Address   ${login.address}\nUser      ${login.username}\nPassword  ${login.password}`;
      return conclude(options, { ok: true, ...login }, text);
    }
    const written = await withScope([], { ...options, application }, credentials);
    const text = prose(
      `Wrote ${written.files.join(', ')} to ${written.folder}`,
      written.expires && `They are good until ${written.expires}.`,
      written.lease && `To end the login sooner, run \`vault lease revoke ${written.lease}\`.`,
      written.advice,
    );
    return conclude(options, { ok: true, ...written }, text);
  },

  async rotate(what: string[], options: CommonOptions & { application?: string[] }): Promise<number> {
    if (what.every((word) => word === 'admin') && !options.application) return rotateAdmin(options);
    if (options.host || options.local)
      throw new UsageFailure('Keys are rotated on all hosts, so --host and --local go only with admin.');
    const result = await withConsent(
      [],
      { ...options, applications: options.application, what: what as RotateOptions['what'] },
      rotateKeys,
    );
    const { rotated, paused, warnings, notReplaced, checks } = result;
    const text = prose(
      paused
        ? `Old and new both work now. To have the old ones refused, run \`warrenctl rotate ${rotated.join(' ')}\`.`
        : `Rotated ${listed(rotated)}. The old ones are refused.`,
      'The state folder has changed. Keep a new copy of it.',
      headed('To do:', warnings),
      headed('Not replaced:', notReplaced),
    );
    return conclude(options, { ok: allPassed(checks), ...result }, `${text}\n${formatChecks(checks, options.verbose)}`);
  },
};
