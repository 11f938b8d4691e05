import { destroy } from '../../api/destroy.ts';
import { isStateless } from '../../components/index.ts';
import { formatOutcome } from '../changes.ts';
import { type CommonOptions, withConsent } from '../options.ts';
import { conclude } from '../style.ts';

export async function run(
  operands: string[],
  options: CommonOptions & { purge?: boolean; unchecked?: boolean },
): Promise<number> {
  const { purge, unchecked } = options;
  const warning = purge ? 'Data will be lost for good.' : '';
  const changes = await withConsent(
    'destroy',
    operands,
    options,
    (project, scope) => destroy(project, { ...scope, purge, unchecked }),
    warning,
  );
  const keptData = !purge && (operands.length === 0 || !operands.every(isStateless));
  const outcome = `${formatOutcome(changes)}${keptData ? '\nData was kept; --purge removes it too.' : ''}`;
  return conclude(options, { ok: true, changes }, changes.length > 0 ? outcome : 'Nothing to remove.');
}
