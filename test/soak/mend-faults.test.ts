// Each fault that a host can have, under a publisher. One apply mends it.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { CONTAINER } from '../support/brokers.ts';
import { FAULTS, spoil, useCluster } from '../support/damage.ts';
import { NAMES } from '../support/installed.ts';
import { describeLab } from '../support/lab.ts';

/** Each program has at most one fault at a time, and so keeps its quorum. */
const TOGETHER = [
  { "wipe Consul's raft": 'node2', "wipe Vault's raft": 'node3', "wipe Nomad's client": 'node1' },
  {
    "wipe Consul's id": 'node3',
    'corrupt Vault': 'node1',
    'corrupt Nomad': 'node3',
    "wipe the broker's queues": 'node2',
  },
  { 'corrupt Consul': 'node1', 'corrupt the broker': 'node3' },
  { "fill Consul's disk": 'node2', 'hang the broker': 'node3' },
];

describeLab('a cluster with damaged hosts', () => {
  const cluster = useCluster();

  test.for(TOGETHER.map((faults) => [Object.keys(faults).join(', '), faults]))('%s', ([, faults]) =>
    cluster.sufferAll(faults, () => sleep(10_000)),
  );

  test.for(Object.keys(FAULTS).map((fault, index) => [fault, NAMES[index % NAMES.length]!]))(
    '%s alone, on %s',
    ([fault, name]) => cluster.suffer(fault!, name!, () => sleep(10_000)),
  );

  async function follower() {
    const peers = await cluster.site.on('node1', 'nomad operator raft list-peers');
    const [, name, id] = peers.match(/^(\w+)\.global +(\S+) .* follower /m)!;
    return { name: name!, id: id!, other: NAMES.find((each) => each !== name)! };
  }

  test.for(['start', 'stop'])("a Nomad whose server's and client's data are both corrupt, after a %s", (action) =>
    cluster.underLoad(async () => {
      const { name } = await follower();
      const files = '/var/lib/nomad/server/raft/raft.db /var/lib/nomad/client/state.db';
      await cluster.site.on(name, `systemctl stop nomad; ${spoil(files)}; systemctl ${action} --no-block nomad`);
      await sleep(10_000);
      expect(await cluster.site.run('apply --yes')).toMatch(
        new RegExp(`rebuild Nomad server ${name}[^]*repair Nomad client ${name}`),
      );
    }),
  );

  test('a Nomad client that was back before the scheduler had missed it becomes ready, and its broker runs on', async () => {
    const { site } = cluster;
    const { name, other } = await follower();
    const status = () => site.on(other, `nomad node status | grep ${name}`);
    const broker = () => site.on(name, `docker inspect -f '{{.Id}} {{.State.StartedAt}}' ${CONTAINER}`);
    const before = await broker();
    async function missAHeartbeat() {
      await site.on(other, 'nomad operator scheduler set-config -pause-eval-broker=true');
      try {
        await site.on(name, 'systemctl stop nomad');
        await expect.poll(status, { timeout: 120_000, interval: 1000 }).toContain('disconnected');
        await site.on(name, 'systemctl start nomad');
        await expect.poll(status, { timeout: 120_000, interval: 1000 }).not.toContain('disconnected');
      } finally {
        await site.on(other, 'nomad operator scheduler set-config -pause-eval-broker=false');
      }
      await sleep(25_000);
    }
    await cluster.underLoad(async () => {
      // A client that still has something to report, as on a broker that was just placed, becomes ready by itself.
      for (let tries = 0; tries < 3 && !(await status()).includes('initializing'); tries++) await missAHeartbeat();
      expect(await status()).toContain('initializing');
      expect(await site.run('apply --yes')).toContain(`${name}: signal allocation`);
    });
    expect(await status()).toContain('ready');
    expect(await broker()).toBe(before);
  });

  test('a Nomad server that only raft lacks is taken back without a restart', async () => {
    const { site } = cluster;
    const { name, id, other } = await follower();
    const process = () => site.on(name, 'systemctl show -p MainPID nomad');
    const before = await process();
    await site.on(other, `nomad operator raft remove-peer -peer-id ${id}`);
    await site.run('apply --yes');
    await cluster.expectWhole();
    expect(await process()).toBe(before);
  });
});
