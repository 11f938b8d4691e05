import { restore } from '../../api/backup.ts';
import { allPassed, formatChecks } from '../checks.ts';
import { type CommonOptions, withScope } from '../options.ts';
import { confirmation, requireConsent } from '../prompt.ts';
import { print, printJson } from '../style.ts';

export async function run([file = '']: string[], options: CommonOptions & { yes?: boolean }): Promise<number> {
  const { changes, checks } = await withScope([], options, (project, { progress }) => {
    requireConsent('restore', options.yes);
    return restore(project, file, { progress, confirm: confirmation(progress, options.yes, 'Make') });
  });
  const ok = allPassed(checks);
  const restored = changes.filter(({ action }) => action === 'restore').map(({ name }) => name);
  if (options.json) printJson({ ok, changes, checks });
  else print(`Restored ${restored.join(', ')}.\n${formatChecks(checks, options.verbose ?? false)}`);
  return ok ? 0 : 1;
}
