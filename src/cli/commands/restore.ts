import { restore } from '../../backup/restore.ts';
import { allPassed, formatChecks } from '../checks.ts';
import { type CommonOptions, withConsent } from '../options.ts';
import { print, printJson } from '../style.ts';

export async function run([file = '']: string[], options: CommonOptions & { resume?: boolean }): Promise<number> {
  const { changes, checks, held } = await withConsent('restore', [], options, (project, scope) =>
    restore(project, file, { ...scope, resume: options.resume }),
  );
  const ok = allPassed(checks);
  const restored = changes.filter(({ action }) => action === 'restore').map(({ name }) => name);
  if (options.json) printJson({ ok, changes, checks, held });
  else print(`Restored ${restored.join(', ')}.\n${formatChecks(checks, options.verbose ?? false)}`);
  if (!options.json && held.length > 0) {
    const lines = held.map(({ kind, name }) => `  ${kind} ${name}`);
    print(['Held back, since they reach outside the cluster. `warrenctl resume` starts them:', ...lines].join('\n'));
  }
  return ok ? 0 : 1;
}
