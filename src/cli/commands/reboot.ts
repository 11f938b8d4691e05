import { reboot } from '../../api/reboot.ts';
import { listed } from '../../text/words.ts';
import { type CommonOptions, withConsent } from '../options.ts';
import { conclude, wrapped } from '../style.ts';

export async function run(_: string[], options: CommonOptions & { run?: string; ifNeeded?: boolean }): Promise<number> {
  const { run: command, ifNeeded } = options;
  const result = await withConsent('reboot', [], options, (project, scope) =>
    reboot(project, { ...scope, command, ifNeeded }),
  );
  const { rebooted, skipped } = result;
  const text = `Rebooted ${listed(rebooted)}.${skipped.length > 0 ? ` No reboot was needed on ${listed(skipped)}.` : ''}`;
  return conclude(options, { ok: true, ...result }, wrapped(text));
}
