// A server that autopilot or gossip has dropped leaves no entry to remove. It joins as a new one, and apply waits for that.
import { beforeAll, expect, test } from 'vitest';
import { join } from 'node:path';
import { openState } from '../../src/state/state.ts';
import { NAMES } from '../support/installed.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { Site } from '../support/site.ts';

const RECORD = 'public/members/consul';

describeLab('three Consul servers', () => {
  const lab = useLab(Object.fromEntries(NAMES.map((name) => [name, { root: 'debian-13' } as const])));
  let site;
  const state = () => openState(join(site.folder, '.warren'), {});
  const peers = () => site.on('node2', 'consul operator raft list-peers');

  async function expectThreeVoters() {
    expect((await peers()).match(/ true /g)).toHaveLength(3);
    expect(Object.keys(JSON.parse((await state()).get(RECORD)))).toEqual(NAMES);
  }

  beforeAll(async () => {
    site = new Site(lab(), 'site');
    await site.configure(Object.fromEntries(NAMES.map((name) => [name, ['server']])), { consul: {} });
    await site.run('apply --yes');
  });

  test('one that has joined since the record was made counts towards the quorum', async () => {
    const earlier = await state();
    earlier.set(RECORD, JSON.stringify({ ...JSON.parse(earlier.get(RECORD)), node1: undefined }));
    await earlier.save();
    await site.on('node3', 'systemctl stop consul; rm -r /var/lib/consul/*');
    await expect.poll(() => site.on('node2', 'consul kv put led yes'), { timeout: 60_000 }).toContain('Success');

    await site.run('apply --yes');
    await expectThreeVoters();
  });

  test('apply ends when one that the cluster had dropped has its vote again, and is in the record', async () => {
    await lab().host('node1').reinstall();
    const lists = async () => (await peers()) + (await site.on('node2', 'consul catalog nodes'));
    await expect.poll(lists, { timeout: 120_000, interval: 1000 }).not.toContain(lab().host('node1').address);

    await site.run('apply --yes --no-verify');
    await expectThreeVoters();
  });

  test('apply also waits for the vote of a leader that was reinstalled just before the plan', async () => {
    const { leader } = await site.raftPeers('consul');
    await lab().host(leader).reinstall();
    await site.run('apply --yes --no-verify');
    await expectThreeVoters();
  });

  test('one that was pruned from gossip while it ran is brought back', async () => {
    const { leader } = await site.raftPeers('consul');
    const hidden = NAMES.findLast((name) => name !== leader);
    await site.on(leader, `consul force-leave -prune ${hidden}`);
    await expect.poll(() => site.on(leader, 'consul members'), { timeout: 60_000 }).not.toContain(hidden);

    await site.run('apply --yes');
    for (const name of NAMES) expect((await site.on(name, 'consul members')).match(/ alive /g)).toHaveLength(3);
    await expectThreeVoters();
  });

  test('a plan finds it too where the first server names a leader that it cannot ask', async () => {
    await site.on('node1', 'command -v iptables || { apt-get update && apt-get install -y iptables; }');
    const leaderNow = async () => (await site.raftPeers('consul', 'node2').catch(() => ({}))).leader;
    while ((await leaderNow()) === 'node1') {
      await site.on('node1', 'systemctl stop consul');
      await expect.poll(leaderNow, { timeout: 60_000 }).toMatch(/node[23]/);
      await site.run('apply --yes');
    }
    const leader = await leaderNow();
    const hidden = leader === 'node2' ? 'node3' : 'node2';
    await site.on(leader, `consul force-leave -prune ${hidden}`);
    await expect.poll(() => site.on(leader, 'consul members'), { timeout: 60_000 }).not.toContain(hidden);
    const rule = 'OUTPUT -m owner --uid-owner consul -p tcp --dport 8300 -j REJECT --reject-with tcp-reset';
    await site.on('node1', `iptables -I ${rule}`);
    const planned = await site.run('plan').finally(() => site.on('node1', `iptables -D ${rule}`));
    expect(planned).toContain(`rejoin Consul server ${hidden}`);
  });
});
