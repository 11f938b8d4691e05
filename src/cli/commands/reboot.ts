import { reboot } from '../../api/reboot.ts';
import { listed } from '../../text/words.ts';
import { type CommonOptions, withScope } from '../options.ts';
import { confirmation, requireConsent } from '../prompt.ts';
import { printJson, say } from '../style.ts';

export async function run(
  _: string[],
  options: CommonOptions & { yes?: boolean; run?: string; ifNeeded?: boolean },
): Promise<number> {
  const { yes, run: command, ifNeeded } = options;
  const result = await withScope([], options, (project, { hosts, progress }) => {
    requireConsent('reboot', yes);
    return reboot(project, { hosts, progress, command, ifNeeded, confirm: confirmation(progress, yes, 'Make') });
  });
  const { rebooted, skipped } = result;
  if (options.json) printJson({ ok: true, ...result });
  else say(`Rebooted ${listed(rebooted)}.${skipped.length > 0 ? ` No reboot was needed on ${listed(skipped)}.` : ''}`);
  return 0;
}
