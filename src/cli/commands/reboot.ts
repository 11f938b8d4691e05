import { reboot } from '../../api/reboot.ts';
import { listed } from '../../text/words.ts';
import { type CommonOptions, withConsent } from '../options.ts';
import { printJson, say } from '../style.ts';

export async function run(_: string[], options: CommonOptions & { run?: string; ifNeeded?: boolean }): Promise<number> {
  const { run: command, ifNeeded } = options;
  const result = await withConsent('reboot', [], options, (project, scope) =>
    reboot(project, { ...scope, command, ifNeeded }),
  );
  const { rebooted, skipped } = result;
  if (options.json) printJson({ ok: true, ...result });
  else say(`Rebooted ${listed(rebooted)}.${skipped.length > 0 ? ` No reboot was needed on ${listed(skipped)}.` : ''}`);
  return 0;
}
