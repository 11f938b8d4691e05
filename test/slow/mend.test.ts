// A damaged cluster of three: what status and verify say, the repairs, and last a lost quorum. The tests run in order.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { useCluster } from '../support/damage.ts';
import { NAMES } from '../support/installed.ts';
import { describeLab, inSoak } from '../support/lab.ts';

/** Each program has at most one fault at a time, and so keeps its quorum. soak/mend-faults has every fault alone. */
const TOGETHER = [
  { "wipe Consul's raft": 'node2', "wipe Vault's raft": 'node3', 'corrupt Nomad': 'node1', 'hang the broker': 'node2' },
  { 'corrupt Consul': 'node1', 'corrupt Vault': 'node2', 'corrupt the broker': 'node3' },
];

describeLab('a damaged cluster', () => {
  const cluster = useCluster();
  const brokersIn = ({ services }) =>
    services.filter(({ component }) => component === 'rabbitmq').map(({ state }) => state);

  async function showsBrokersWithout(service: string) {
    await Promise.all(NAMES.map((name) => cluster.site.on(name, `systemctl stop ${service}`)));
    const status = await cluster.ask('status');
    expect(brokersIn(status)).toEqual(['up', 'up', 'up']);
    expect(status.exitCode).toBe(1);
    expect(status.outages.map(({ cause }) => cause?.message)).toContain(`node1: ${service} is stopped.`);
    await cluster.site.run('apply --yes');
  }

  test('status shows the brokers while Consul is down, and apply starts it', () => showsBrokersWithout('consul'));

  inSoak(() => test('so it does while Vault is down', () => showsBrokersWithout('vault')));

  async function expectOneCause(name: string) {
    const { checks } = await cluster.ask('verify');
    const failed = checks.filter(({ status }) => status === 'failed');
    expect(failed.length).toBeGreaterThan(3);
    expect(new Set(failed.map(({ cause }) => `${cause?.id} ${cause?.host}`))).toEqual(
      new Set([`host.unreachable ${name}`]),
    );
    const said = await cluster.site.run('verify', 1);
    expect(said.match(/^FAIL .*/gm)).toEqual([expect.stringContaining(name)]);
  }

  test('verify gives one cause for a host that is off, and one apply mends it once it is reinstalled', () =>
    cluster.underLoad(async () => {
      cluster.lab.host('node1').crash();
      await expectOneCause('node1');

      await cluster.lab.host('node1').reinstall();
      const status = await cluster.ask('status');
      expect(brokersIn(status)).toEqual(['down', 'up', 'up']);
      expect(status.outages[0].cause).toMatchObject({ id: 'host.bare', host: 'node1' });
      const plan = await cluster.site.run('plan');
      for (const step of ['remove Nomad node node1', 'remove member node1']) expect(plan).toContain(step);
      await cluster.site.run('apply --yes');
    }));

  test.for(TOGETHER.map((faults) => [Object.keys(faults).join(', '), faults]))('one apply mends: %s', ([, faults]) =>
    cluster.sufferAll(faults, () => sleep(10_000)),
  );

  inSoak(() => {
    test('one apply mends a host that was off', () =>
      cluster.suffer('power off', 'node3', () => expectOneCause('node3')));

    test('one apply mends a wiped server, also where another is stopped and so no leader can list them', () =>
      cluster.suffer('wipe Consul', 'node3', () => cluster.site.on('node2', 'systemctl stop consul')));

    // For a minute after it reconnects, a client keeps its allocations on disk without their jobs.
    test('one apply mends a Nomad client that was killed just after it had reconnected', () =>
      cluster.underLoad(async () => {
        const patiently = { timeout: 120_000, interval: 1000 };
        // A new leader would wait five minutes before it missed a client.
        const peers = await cluster.site.on('node1', 'nomad operator raft list-peers');
        const name = /^(node[23])\b.* follower /m.exec(peers)![1]!;
        const onIt = (script) => cluster.site.on(name, script);
        // The list also has the allocations of hosts that were lost before, which stay unknown.
        const allocations = async () => JSON.parse(await cluster.site.on('node1', 'nomad job allocs -json rabbitmq'));
        const own = (await allocations()).find((each) => each.NodeName === name && each.ClientStatus === 'running');
        const missed = async () => (await allocations()).find(({ ID }) => ID === own.ID).ClientStatus === 'unknown';
        const log = () => onIt('journalctl -o cat _SYSTEMD_INVOCATION_ID="$(systemctl show -P InvocationID nomad)"');
        const pauseScheduler = (is) =>
          cluster.site.on('node1', `nomad operator scheduler set-config -pause-eval-broker=${is}`);

        /** A client that reports before it hears that it was missed does not reconnect, and has to go away again. */
        async function killOnceReconnected(tries) {
          await onIt('systemctl stop nomad');
          await expect.poll(missed, patiently).toBe(true);
          // On reconnecting, a client stores the allocation without its job, until the scheduler sends it anew.
          await pauseScheduler(true);
          try {
            await onIt('systemctl start nomad');
            await expect.poll(missed, patiently).toBe(false);
            if ((await log()).includes('Client reconnected')) {
              return await onIt('systemctl kill --kill-whom=main -s KILL nomad');
            }
          } finally {
            await pauseScheduler(false);
          }
          expect(tries, 'the client never reconnected').toBeGreaterThan(1);
          return killOnceReconnected(tries - 1);
        }
        await killOnceReconnected(3);
        await expect.poll(log, patiently).not.toContain('Client reconnected');
        await expect.poll(log, patiently).toMatch(/^panic|agent started!/m);
        const plan = await cluster.site.run('plan');
        await cluster.site.run('apply --yes');
        // Only some releases panic on that, and only at times.
        const hasPanicked = (await onIt('journalctl -o cat -u nomad')).includes('restoreState');
        expect(plan.includes(`Nomad client ${name} (its cache is damaged`)).toBe(hasPanicked);
        expect(plan).not.toContain('rebuild Nomad server');
      }));
  });

  inSoak(() => {
    test('two reinstalled hosts are a lost quorum, and recover brings the messages back', async () => {
      await cluster.keepingMessages(async () => {
        await Promise.all(['node1', 'node2'].map((name) => cluster.lab.host(name).reinstall()));
        await cluster.expectLost(/Consul has lost its quorum: no data on node1(,| and) node2/, /warrenctl recover/);
        expect(await cluster.site.run('recover --yes')).toMatch(
          /cannot be undone[^]*recover quorum of RabbitMQ \(from node3/,
        );
        await cluster.expectWhole();
      });
      await cluster.site.on(
        'node3',
        'for data in consul vault nomad rabbitmq-data; do ls -d /var/lib/$data/warrenctl-aside-*; done',
      );
      expect(await cluster.site.run('recover --yes')).toContain('nothing to recover');
    });
  });

  test('recover refuses while the missing servers may be alive, and goes on alone once they are said to be gone', () =>
    cluster.keepingMessages(async () => {
      const away = ['node2', 'node3'];
      await Promise.all(
        away.map((name) => cluster.site.on(name, 'systemctl stop ssh.socket ssh || systemctl stop ssh')),
      );
      expect(await cluster.site.run('recover --yes --gone node2 --gone node3', 1)).toMatch(
        /node2 is not gone: it answers on .*8300/,
      );
      for (const name of away) cluster.lab.host(name).crash();
      await cluster.expectLost(/quorum/, /warrenctl recover --gone node2 --gone node3/);
      expect(await cluster.site.run('recover --yes', 1)).toMatch(/Bring back node2.*node3/);

      await cluster.configure(['node1']);
      await cluster.site.run('recover --yes --gone node2 --gone node3');
      await cluster.site.run('apply --yes');
      await cluster.expectWhole(['node1']);
    }));
});
