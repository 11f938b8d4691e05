// A mend reads the lists of members from a leader, which may be gone by the time it changes them.
import { expect, test } from 'vitest';
import { NAMES } from '../support/installed.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { Site } from '../support/site.ts';

const STALL_SETTING_ASIDE = `cat >/usr/local/sbin/mv <<'END'
#!/bin/sh
case "$PWD $*" in */var/lib/consul*) while [ -e "$0" ]; do sleep 0.2; done ;; esac
exec /bin/mv "$@"
END
chmod +x /usr/local/sbin/mv`;

describeLab('three Consul servers', () => {
  const lab = useLab(Object.fromEntries(NAMES.map((name) => [name, { root: 'debian-13' } as const])));

  test('a mend that loses the leader goes on, and removes the stale entries once there is another', async () => {
    const site = new Site(lab(), 'site');
    // If node3 leads, autopilot may drop it right after the election, and leave nothing to mend.
    const consul = { config: { autopilot: { cleanup_dead_servers: false } } };
    await site.configure(Object.fromEntries(NAMES.map((name) => [name, ['server']])), { consul });
    await site.run('apply --yes');
    await site.on('node1', 'consul kv put kept yes');
    await site.on('node3', `systemctl stop consul; rm -r /var/lib/consul/raft\n${STALL_SETTING_ASIDE}`);
    const patiently = { timeout: 60_000, interval: 200 };
    await expect.poll(() => site.on('node1', 'consul kv get kept'), patiently).toContain('yes');

    const apply = site.start('apply --yes --verbose');
    let said = '';
    apply.stderr!.on('data', (chunk) => (said += chunk));
    await expect.poll(() => said, patiently).toContain('members: rebuild Consul server node3');
    await site.on('node2', 'systemctl stop consul');
    await site.on('node3', 'rm /usr/local/sbin/mv');
    await expect.poll(() => said, patiently).toContain('Consul has lost its leader');
    await site.on('node2', 'systemctl start --no-block consul');

    expect((await apply).exitCode, said).toBe(0);
    expect((await site.on('node1', 'consul operator raft list-peers')).match(/ true /g)).toHaveLength(3);
    expect(await site.on('node3', 'consul kv get -stale kept')).toContain('yes');
    expect(await site.run('plan')).not.toMatch(/rebuild|remove|rejoin/);
  });
});
