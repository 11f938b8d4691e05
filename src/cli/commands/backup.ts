import { backup, fetchBackup, listBackups } from '../../operations/backup.ts';
import { resume } from '../../operations/resume.ts';
import { restore } from '../../operations/restore.ts';
import { UsageFailure } from '../../errors.ts';
import { ageOf, sizeOf } from '../../text/words.ts';
import { formatOutcome, formatPlan } from '../changes.ts';
import { allPassed, formatChecks } from '../checks.ts';
import { type CommonOptions, withConsent, withScope } from '../options.ts';
import { conclude, prose, wrapped } from '../style.ts';

type Options = CommonOptions & { out?: string; recipient?: string[]; list?: boolean; fetch?: string | true };

async function list(options: Options): Promise<number> {
  const archives = await withScope([], options, listBackups);
  const lines = archives.map(
    ({ name, bytes, created }) => `${name}  ${sizeOf(bytes).padStart(9)}  ${ageOf(created)} ago`,
  );
  return conclude(options, { ok: true, archives }, lines.join('\n') || 'No server has an archive.');
}

async function fetch(options: Options): Promise<number> {
  const name = options.fetch === true || options.fetch === 'latest' ? undefined : options.fetch;
  const result = await withScope([], { ...options, name, file: options.out }, fetchBackup);
  const text = `Wrote ${result.file}, from ${result.archive.host}. It holds no keys: a restore needs the state folder too.`;
  return conclude(options, { ok: true, ...result }, wrapped(text));
}

export const commands = {
  async backup(operands: string[], options: Options): Promise<number> {
    if ((options.list || options.fetch) && operands.length > 0)
      throw new UsageFailure("--list and --fetch take no component: a server's archive holds them all.");
    if (options.list) return list(options);
    if (options.fetch) return fetch(options);
    const result = await withScope(operands, { ...options, file: options.out, recipients: options.recipient }, backup);
    const { file, saved, external } = result;
    const text = prose(
      `Wrote ${file}: ${['the state', ...saved].join(', ')}.`,
      saved.includes('rabbitmq') && "It holds RabbitMQ's definitions, and no messages.",
      external.length > 0 && `Not backed up, since warrenctl does not run them: ${external.join(', ')}.`,
      external.includes('vault') && "The CA and the brokers' secrets are in that Vault, and so not in this backup.",
    );
    return conclude(options, { ok: true, ...result }, text);
  },

  async restore([file = '']: string[], options: CommonOptions): Promise<number> {
    const { changes, checks, held } = await withConsent([], options, (project, scope) => restore(project, file, scope));
    if (options.dryRun) return conclude(options, { ok: true, changes, checks, held }, formatPlan(changes));
    const restored = changes.filter(({ action }) => action === 'restore').map(({ name }) => name);
    const lines = [`Restored ${restored.join(', ')}.`, formatChecks(checks, options.verbose)];
    if (held.length > 0) lines.push('Held back, since they reach outside the cluster. `warrenctl resume` starts them:');
    lines.push(...held.map(({ kind, name }) => `  ${kind} ${name}`));
    return conclude(options, { ok: allPassed(checks), changes, checks, held }, lines.join('\n'));
  },

  async resume(_: string[], options: CommonOptions): Promise<number> {
    const { changes, checks } = await withConsent([], options, resume);
    const text = changes.length > 0 && `${formatOutcome(changes)}\n${formatChecks(checks, options.verbose)}`;
    return conclude(options, { ok: allPassed(checks), changes, checks }, text || 'Nothing is held back.');
  },
};
