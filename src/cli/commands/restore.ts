import { restore } from '../../backup/restore.ts';
import { allPassed, formatChecks } from '../checks.ts';
import { type CommonOptions, withConsent } from '../options.ts';
import { conclude } from '../style.ts';

export async function run([file = '']: string[], options: CommonOptions & { resume?: boolean }): Promise<number> {
  const { changes, checks, held } = await withConsent('restore', [], options, (project, scope) =>
    restore(project, file, { ...scope, resume: options.resume }),
  );
  const restored = changes.filter(({ action }) => action === 'restore').map(({ name }) => name);
  const lines = [`Restored ${restored.join(', ')}.`, formatChecks(checks, options.verbose)];
  if (held.length > 0) lines.push('Held back, since they reach outside the cluster. `warrenctl resume` starts them:');
  lines.push(...held.map(({ kind, name }) => `  ${kind} ${name}`));
  return conclude(options, { ok: allPassed(checks), changes, checks, held }, lines.join('\n'));
}
