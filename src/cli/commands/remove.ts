import { remove } from '../../api/remove.ts';
import { formatOutcome } from '../changes.ts';
import { type CommonOptions, withConsent } from '../options.ts';
import { conclude, wrapped } from '../style.ts';

export async function run([host = '']: string[], options: CommonOptions & { purge?: boolean }): Promise<number> {
  const { purge } = options;
  const warning = purge ? `The data on ${host} will be lost for good.` : '';
  const { changes, wasReached } = await withConsent(
    'remove',
    [],
    options,
    (project, scope) => remove(project, host, { ...scope, purge }),
    warning,
  );
  const notes = [
    !wasReached && `${host} was not reached, so its disk still holds the cluster's keys. Wipe it before it runs again.`,
    wasReached && !purge && 'Its data was kept; --purge removes it too.',
    `Take ${host} out of the configuration, or the next apply adds it again. Then run \`warrenctl apply\`.`,
  ];
  const text = `${formatOutcome(changes)}\n${wrapped(notes.filter(Boolean).join('\n'))}`;
  return conclude(options, { ok: true, changes, wasReached }, text);
}
