import { restore } from '../../api/backup.ts';
import { allPassed, formatChecks } from '../checks.ts';
import { type CommonOptions, withScope } from '../options.ts';
import { confirmation, requireConsent } from '../prompt.ts';
import { print, printJson } from '../style.ts';

export async function run(
  [file = '']: string[],
  options: CommonOptions & { yes?: boolean; resume?: boolean },
): Promise<number> {
  const { changes, checks, held } = await withScope([], options, (project, { progress }) => {
    requireConsent('restore', options.yes);
    return restore(project, file, {
      progress,
      resume: options.resume,
      confirm: confirmation(progress, options.yes, 'Make'),
    });
  });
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
