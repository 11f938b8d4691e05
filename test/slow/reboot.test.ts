// Three hosts that are each a server and a broker. The tests run in order.
import { expect, test } from 'vitest';
import { useCluster } from '../support/damage.ts';
import { NAMES } from '../support/installed.ts';
import { describeLab } from '../support/lab.ts';
import { withoutOutage } from '../support/outage.ts';

describeLab('a cluster in its second year', () => {
  const cluster = useCluster({ edges: ['edge1'] });
  const boots = () => Promise.all(NAMES.map((name) => cluster.site.on(name, 'cat /proc/sys/kernel/random/boot_id')));
  const reboot = (...args) => cluster.lab.warrenctl(['reboot', '--yes', '--json', ...args]);

  test.for(['consul', 'vault', 'nomad', 'rabbitmq'])(
    'logs merges those of %s from every host, by time',
    async (name) => {
      const { lines, exitCode } = await cluster.ask(`logs ${name} --since 1h`);
      expect([exitCode, [...new Set(lines.map(({ host }) => host))].sort()]).toEqual([
        0,
        name === 'consul' ? ['edge1', ...NAMES] : NAMES,
      ]);
      expect(lines.map(({ time }) => time)).toEqual(lines.map(({ time }) => time).sort());
      expect(lines.filter(({ text }) => /\[info\]/i.test(text)).length).toBeGreaterThan(30);
      expect((await cluster.ask(`logs ${name} --since 2999-01-01`)).lines).toEqual([]);
    },
  );

  test('logs follows, and names the host', async () => {
    const child = cluster.site.start('logs rabbitmq --follow');
    let said = '';
    child.stdout.on('data', (chunk) => (said += chunk));
    await expect.poll(() => said, { timeout: 30_000 }).not.toBe('');
    await cluster.ctl('node2', 'rabbitmqctl eval \'logger:warning("a mark").\'');
    await expect.poll(() => said.match(/^node\d(?=.*a mark$)/gm), { timeout: 30_000 }).toEqual(['node2']);
    child.kill();
    await child;
  });

  test('a command that fails stops it, and hosts that need no reboot get none', async () => {
    const before = await boots();
    expect((await reboot('--run', 'echo "it\'s $((1 + 1))"; exit 3')).stderr).toMatch(
      /the command ended with 3:\nit's 2/,
    );
    const { rebooted, skipped } = JSON.parse((await reboot('--if-needed', '--run', 'touch /root/patched')).stdout);
    expect([rebooted, skipped.sort()]).toEqual([[], ['edge1', ...NAMES]]);
    for (const name of NAMES) await cluster.site.on(name, 'rm /root/patched');
    expect(await boots()).toEqual(before);
  });

  test('no host is rebooted while another is out of a quorum', async () => {
    const before = await boots();
    await cluster.site.on('node3', 'systemctl stop consul');
    expect(await cluster.site.run('reboot --yes --host node1', 1)).toContain('node1 was not rebooted');
    await cluster.site.run('apply --yes');
    expect(await boots()).toEqual(before);
  });

  test('every host reboots once under a publisher, DNS queries and Vault reads, though the run is killed twice', () =>
    cluster.underLoad(() =>
      withoutOutage(cluster.site, { servers: NAMES, asker: 'edge1' }, async () => {
        const before = await boots();
        for (const name of NAMES) await cluster.site.on(name, 'touch /run/reboot-required');
        await cluster.site.interrupt(
          `reboot --if-needed ${NAMES.map((name) => `--host ${name}`).join(' ')}`,
          /draining/,
        );
        await cluster.site.interrupt('reboot --if-needed', /waiting until all is whole/);
        const { stdout, stderr } = await reboot('--if-needed');
        expect(JSON.parse(stdout), stderr).toMatchObject({ ok: true, resumed: true, skipped: [] });
        expect((await boots()).filter((id) => before.includes(id))).toEqual([]);
        for (const name of NAMES)
          expect(await cluster.site.on(name, 'journalctl --list-boots --quiet | wc -l')).toBe('2');
        await cluster.site.run('verify');
      }),
    ));
});
