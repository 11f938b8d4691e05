// A broker never takes clients in a cluster of its own, on both of RabbitMQ's metadata stores.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { BROKER, type Cluster, FAULTS, KILL_BROKER } from './damage.ts';
import { NAMES } from './installed.ts';
import { inSoak } from './lab.ts';

const PATIENTLY = { timeout: 180_000, interval: 3000 };
const rules = (flag) =>
  ['dport', 'sport'].map((way) => `iptables ${flag} INPUT ! -i lo -p tcp --${way} 25672 -j DROP`).join('\n');

export function testBrokerMends(cluster: Cluster, series: '4.3' | '4.0') {
  const takesClients = async (name) => (await cluster.site.on(name, 'ss -Hltn sport = :5671')) !== '';
  const inDns = () => cluster.site.on('node1', 'getent ahostsv4 rabbitmq.service.consul');

  /** The host that leads the publisher's queue. */
  async function queueLeader() {
    const queues = JSON.parse(await cluster.ctl('node1', 'rabbitmqctl list_queues name leader --formatter json'));
    return /@(\w+)/.exec(queues.find(({ name }) => name === 'numbers').leader)![1]!;
  }

  inSoak(() => {
    test('the first broker by name is reinstalled', () => cluster.suffer('reinstall', 'node1'));

    test("the queue's leader is reinstalled", async () => cluster.suffer('reinstall', await queueLeader()));

    test('a follower is reinstalled', async () => {
      const leader = await queueLeader();
      await cluster.suffer(
        'reinstall',
        NAMES.findLast((name) => name !== leader)!,
      );
    });
  });

  test('one without data waits while warrenctl does not run', () =>
    cluster.suffer('wipe the broker', 'node1', async () => {
      await sleep(30_000);
      expect(await takesClients('node1')).toBe(false);
      expect(await inDns()).not.toContain(cluster.lab.host('node1').address);
    }));

  inSoak(() => {
    test('one without data waits also when it is the first to start', () =>
      cluster.keepingMessages(async () => {
        await Promise.all(
          ['node2', 'node3'].map((name) => cluster.site.on(name, `systemctl stop nomad; ${KILL_BROKER}`)),
        );
        await FAULTS['wipe the broker']!.cause(cluster.lab.host('node1'));
        await sleep(30_000);
        expect(await takesClients('node1')).toBe(false);
        await cluster.site.run('apply --yes');
        await cluster.expectWhole();
      }));
  });

  test("one whose port is blocked leaves the others' name, and status names the cause", () =>
    cluster.underLoad(async () => {
      await cluster.site.on('node3', rules('-I'));
      try {
        await expect.poll(() => takesClients('node3'), PATIENTLY).toBe(false);
        await expect.poll(inDns, PATIENTLY).not.toContain(cluster.lab.host('node3').address);
        expect((await cluster.ask('status')).services).toContainEqual(
          expect.objectContaining({ component: 'rabbitmq', host: 'node3', state: 'down' }),
        );
        await cluster.expectCause('(network.blocked|broker.cut-off)', /node3/);
      } catch (error) {
        console.log(await cluster.site.on('node1', 'consul watch -type=service -service=rabbitmq'));
        throw error;
      } finally {
        await cluster.site.on('node3', rules('-D'));
      }
      await expect.poll(inDns, PATIENTLY).toContain(cluster.lab.host('node3').address);
      await cluster.site.run('apply --yes');
    }));

  // Khepri is a raft cluster, and has no such state.
  if (series === '4.0') {
    const handle = (how) =>
      Promise.all(
        NAMES.map((name) =>
          cluster.ctl(name, `rabbitmqctl eval 'application:set_env(rabbit, cluster_partition_handling, ${how}).'`),
        ),
      );

    /** As when a partition ends just as it is noticed: RabbitMQ does nothing about it. */
    async function missedPartition() {
      await handle('ignore');
      await cluster.site.on('node3', rules('-I').replaceAll('DROP', 'REJECT --reject-with tcp-reset'));
      try {
        await expect.poll(() => takesClients('node3'), PATIENTLY).toBe(false);
      } finally {
        await cluster.site.on('node3', rules('-D').replaceAll('DROP', 'REJECT --reject-with tcp-reset'));
      }
      await expect
        .poll(() => cluster.site.start('plan').then(({ stdout }) => stdout), PATIENTLY)
        .toContain('restart broker node3 (it has stayed apart since a partition)');
      await sleep(5000);
      expect(await takesClients('node3')).toBe(false);
    }

    test('one that Mnesia keeps apart after a partition takes no clients, and apply restarts it', () =>
      cluster.underLoad(async () => {
        await missedPartition();
        await cluster.site.run('apply --yes');
      }));

    test('with pause_minority, it restarts by itself', () =>
      cluster.underLoad(async () => {
        await missedPartition();
        await handle('pause_minority');
        await expect.poll(inDns, PATIENTLY).toContain(cluster.lab.host('node3').address);
        await expect.poll(async () => (await cluster.ask('verify')).exitCode, PATIENTLY).toBe(0);
      }));
  }

  /** As a broker from before the guard could: it starts without data, and finds no other. */
  async function splitOff(name: string) {
    await cluster.ctl(name, 'rabbitmqctl stop_app');
    await cluster.ctl('node1', `rabbitmqctl forget_cluster_node rabbit@${name}.node.consul`);
    await cluster.ctl(name, 'rabbitmqctl force_reset').catch(() => cluster.site.on(name, `rm -rf ${BROKER}/*/*`));
    const alone =
      'application:set_env(rabbit, cluster_nodes, {[], disc}), application:set_env(rabbit, cluster_formation, []).';
    await cluster.site.on(
      name,
      `docker exec $(docker ps -q --filter name=^rabbitmq-) sed -i /^cluster_formation/d /tmp/warrenctl/rabbitmq.conf`,
    );
    await cluster.ctl(name, `rabbitmqctl eval '${alone}'`);
    await cluster.ctl(name, 'rabbitmqctl start_app');
    await expect.poll(() => takesClients(name), PATIENTLY).toBe(false);
  }

  inSoak(() => {
    test('the empty side of a split is discarded', () =>
      cluster.keepingMessages(async () => {
        await splitOff('node3');
        expect(await cluster.site.run('status', 1)).toContain('node3: its broker is in another cluster than node1');
        expect(await cluster.site.run('plan')).toMatch(
          /the side of node1.* node2 holds 20 messages .* node3 holds 0 messages/,
        );
        await cluster.site.run('apply --yes');
        await cluster.expectWhole();
      }));
  });

  test('a side with a message is not, until recover is asked to', () =>
    cluster.keepingMessages(async () => {
      await splitOff('node3');
      const publish = `Name = rabbit_misc:r(<<"/">>, queue, <<"astray">>),
          rabbit_amqqueue:declare(Name, true, false, [], none, <<"test">>),
          Exchange = rabbit_misc:r(<<"/">>, exchange, <<>>),
          rabbit_queue_type:publish_at_most_once(Exchange, rabbit_basic:message(Exchange, <<"astray">>, [], <<"one">>)).`;
      await cluster.ctl('node3', `rabbitmqctl eval '${publish}'`);
      expect(await cluster.site.run('apply --yes', 1)).toMatch(/holds 20 messages .* node3 holds 1 message in 1 queue/);
      expect(await cluster.ctl('node3', 'rabbitmqctl list_queues')).toMatch(/astray\s+1/);
      await cluster.site.run('recover rabbitmq --yes');
      await cluster.expectWhole();
    }));

  inSoak(() => {
    test('two that have lost their data are recovered from the third', () =>
      cluster.keepingMessages(async () => {
        await Promise.all(['node1', 'node3'].map((name) => FAULTS['wipe the broker']!.cause(cluster.lab.host(name))));
        await cluster.expectLost(/RabbitMQ has lost its quorum: no data on node1/, /warrenctl recover/);
        await cluster.site.run('recover --yes');
        await cluster.expectWhole();
      }));
  });
}
