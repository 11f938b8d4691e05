import type { File, HostResource } from '../../engine/resources.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import { timerService } from './timer.ts';

export interface Logger {
  name: string;
  user: string;
  /** The logs that it writes itself, by their names in /etc/logrotate.d. */
  logs?: Record<string, string>;
}

/** Keeps a daemon's logs from filling the disk: through logrotate, and without it on a timer of the init system. */
export function logResources({ render }: Stack, host: Host, daemon: Logger): HostResource[] {
  const { name, user } = daemon;
  // Under systemd its output goes to the journal.
  const logs = { ...daemon.logs, ...(host.facts.init === 'openrc' && { [name]: `/var/log/${name}.log` }) };
  if (Object.keys(logs).length === 0) return [];
  const rules = Object.entries(logs).map(([rule, path]): File => ({
    kind: 'file',
    path: `/etc/logrotate.d/${rule}`,
    content: render('agent/logrotate.hbs', { path }),
  }));
  const path = `/usr/local/lib/warrenctl/rotate-${name}-logs`;
  const content = render('agent/rotate-logs.sh.hbs', { logs: Object.values(logs) });
  const program: File = { kind: 'file', path, mode: 0o755, content, effect: 'none' };
  const unit = (type: string): string => render(`agent/rotate-logs.${type}.hbs`, { name, user, program: path });
  return [...rules, { ...timerService(host, `${name}-logs`, [program], unit), unlessCommand: 'logrotate' }];
}
