// A leader that was unsealed twice, and is cut off for about as long as an election takes, can go on acting as one.
// That cannot be forced, only tried.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { openbao } from '../../lab/programs.ts';
import { NAMES } from '../support/installed.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { Site } from '../support/site.ts';

/** Has a follower join anew, and gives it the keys again and again until it is open. */
async function unsealTwice(site: Site, name: string) {
  const shares = site.state['vault/unseal-keys']!.split('\n').slice(0, 3).join(' ');
  const unsealings = () =>
    site.on(
      name,
      `systemctl kill -s KILL vault; systemctl stop vault; rm -r /var/lib/vault/*; systemctl start vault
      until vault status >/dev/null 2>&1; do
        for share in ${shares}; do vault operator unseal "$share" >/dev/null 2>&1 || :; done
      done
      sleep 2; journalctl _PID=$(pidof bao vault) | grep -c 'core: vault is unsealed'`,
    );
  const peers = () => site.on('node1', 'vault operator raft list-peers');
  for (let tries = 0; tries < 5; tries++) {
    await site.on('node1', `vault operator raft remove-peer ${name}`);
    const count = await unsealings();
    await expect.poll(peers, { timeout: 90_000, interval: 1000 }).toMatch(new RegExp(`^${name} .* true$`, 'm'));
    if (count !== '1') return;
  }
}

describeLab('three Vault servers', () => {
  const lab = useLab(Object.fromEntries(NAMES.map((name) => [name, { root: 'debian-13' } as const])));

  test('status names one that acts as the leader while another leads, and apply restarts it', async () => {
    const site = new Site(lab(), 'site');
    site.programs = { vault: await openbao() };
    await site.configure(Object.fromEntries(NAMES.map((name) => [name, ['server']])), { vault: {} });
    await site.run('apply --yes');
    for (const name of ['node2', 'node3']) await unsealTwice(site, name);
    const leaders = async () => {
      const views = await Promise.all(NAMES.map((name) => site.on(name, 'vault status -format=json || :')));
      return NAMES.filter((_, index) => views[index]!.includes('"is_self": true'));
    };
    for (let round = 0; round < 24 && (await leaders()).length < 2; round++) {
      await expect.poll(leaders, { timeout: 60_000 }).not.toEqual([]);
      const host = lab().host((await leaders())[0]!);
      await host.isolate();
      await sleep(1500 + (round % 8) * 600);
      await host.rejoin();
      await sleep(6000);
      if ((await leaders()).length > 1) await sleep(20_000);
    }
    const hasFalseLeader = (await leaders()).length > 1;
    const { stdout } = await site.start('status');
    expect(stdout.includes('Vault acts as the leader, and another server leads')).toBe(hasFalseLeader);
    await site.run('apply --yes');
    expect(await leaders()).toHaveLength(1);
  });
});
