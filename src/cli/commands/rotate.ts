import { rotate } from '../../api/credentials.ts';
import { rotateKeys, type RotateOptions, type RotateResult } from '../../api/rotate.ts';
import { UsageFailure } from '../../errors.ts';
import { listed } from '../../text/words.ts';
import { allPassed, formatChecks } from '../checks.ts';
import { type CommonOptions, withConsent, withScope } from '../options.ts';
import { conclude, wrapped } from '../style.ts';

type Options = CommonOptions & { pause?: boolean };

async function rotateAdmin(options: Options): Promise<number> {
  const { username, resumed } = await withScope([], options, rotate);
  const done = resumed ? 'Finished an interrupted change of' : 'Changed';
  const text = `${done} the password of ${username}, in Vault and in RabbitMQ. \`warrenctl credentials\` shows it.`;
  return conclude(options, { ok: true, username, resumed }, wrapped(text));
}

function describe({ rotated, paused, warnings, notReplaced }: RotateResult): string {
  const list = (heading: string, lines: string[]): string[] =>
    lines.length > 0 ? [heading, ...lines.map((line) => `  ${line}`)] : [];
  return [
    paused
      ? `Old and new both work now. To have the old ones refused, run \`warrenctl rotate ${rotated.join(' ')}\`.`
      : `Rotated ${listed(rotated)}. The old ones are refused.`,
    'The state folder has changed. Keep a new copy of it.',
    ...list('To do:', warnings),
    ...list('Not replaced:', notReplaced),
  ].join('\n');
}

export async function run(operands: string[], options: Options): Promise<number> {
  const { pause } = options;
  if (operands.every((word) => word === 'admin')) {
    if (pause) throw new UsageFailure("The administrator's password changes at once, so there is nothing to pause.");
    return rotateAdmin(options);
  }
  if (options.host || options.local)
    throw new UsageFailure('Keys are rotated on all hosts, so --host and --local go only with admin.');
  const what = operands as RotateOptions['what'];
  const result = await withConsent('rotate', [], options, (project, scope) =>
    rotateKeys(project, { ...scope, what, pause }),
  );
  const text = `${wrapped(describe(result), process.stdout, '  ')}\n${formatChecks(result.checks, options.verbose)}`;
  return conclude(options, { ok: allPassed(result.checks), ...result }, text);
}
