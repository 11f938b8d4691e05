import { destroy } from '../../api/operations.ts';
import { COMPONENTS } from '../../components/index.ts';
import { formatOutcome } from '../changes.ts';
import { type CommonOptions, withScope } from '../options.ts';
import { confirmation, requireConsent } from '../prompt.ts';
import { print, printJson } from '../style.ts';

export async function run(
  operands: string[],
  options: CommonOptions & { yes?: boolean; purge?: boolean; unchecked?: boolean },
): Promise<number> {
  const { yes, purge, unchecked } = options;
  const changes = await withScope(operands, options, (project, scope) => {
    requireConsent('destroy', yes);
    return destroy(project, {
      ...scope,
      purge,
      unchecked,
      confirm: confirmation(scope.progress, yes, purge ? 'Data will be lost for good. Make' : 'Make'),
    });
  });
  const keptData =
    !purge &&
    COMPONENTS.some(({ name, isStateless }) => !isStateless && (operands.length === 0 || operands.includes(name)));
  if (options.json) printJson({ ok: true, changes });
  else if (changes.length === 0) print('Nothing to remove.');
  else print(`${formatOutcome(changes)}${keptData ? '\nData was kept; --purge removes it too.' : ''}`);
  return 0;
}
