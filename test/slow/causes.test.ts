// Each cause is named on its fault, and its cure ends it. The tests run in order.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { testBrokerMends } from '../support/broker-mends.ts';
import { FAULTS, useCluster } from '../support/damage.ts';
import { describeLab, inSoak } from '../support/lab.ts';

describeLab('the cause of a failure', () => {
  const cluster = useCluster();
  const onNode2 = (script: string) => cluster.site.on('node2', script);

  /** Every wait of an apply has a deadline of 90 s or more. */
  async function expectQuickFailure(words: RegExp) {
    const start = Date.now();
    expect(await cluster.site.run('apply --yes', 1)).toMatch(words);
    expect(Date.now() - start).toBeLessThan(90_000);
  }

  test('a full disk', async () => {
    const [{ cause, undo }, host] = [FAULTS["fill Vault's disk"]!, cluster.lab.host('node2')];
    await cause(host);
    await onNode2('systemctl stop vault');
    await cluster.expectCause('disk.full', /node2: \/var\/lib\/vault is full/);
    await onNode2('cd /var/lib/vault; rm -r raft vault.db; cat /dev/zero >>filler || :');
    await expectQuickFailure(/no space left|is full/);
    // A start that fails takes back no earlier change, least of all the install.
    await onNode2('ls /etc/vault.d/vault.hcl /etc/systemd/system/vault.service');
    await undo!(host);
    await cluster.site.run('apply vault --yes');
  });

  test('a disk that is read-only', async () => {
    await onNode2('systemctl stop consul; mount --bind -o ro /var/lib/consul /var/lib/consul; systemctl start consul');
    await cluster.expectCause('disk.read-only', /node2: \/var\/lib\/consul is read-only/);
    await onNode2('systemctl stop consul; umount /var/lib/consul');
    await cluster.site.run('apply --yes');
  });

  inSoak(() => {
    test('a service that keeps failing', async () => {
      await onNode2('systemctl stop nomad; echo "bad {" >>/etc/nomad.d/node.hcl; systemctl start nomad');
      await cluster.expectCause('service.failing', /node2: nomad keeps failing: .*node\.hcl/);
      await cluster.site.run('apply --yes');
    });
  });

  test('a sealed Vault', async () => {
    await onNode2('systemctl restart vault');
    await cluster.expectCause('vault.sealed', /node2/);
    await cluster.site.run('unseal');
    await expect.poll(async () => (await cluster.ask('status')).exitCode, { timeout: 60_000 }).toBe(0);
  });

  test('a broker in maintenance mode', async () => {
    await cluster.ctl('node2', 'rabbitmq-upgrade drain');
    await cluster.expectCause('broker.drained', /node2/);
    await cluster.ctl('node2', 'rabbitmq-upgrade revive');
    await cluster.site.run('apply --yes');
  });

  test('a wrong clock is named for what fails beside it', async () => {
    // Lab hosts share the kernel's clock, so it is the operator's that is set back.
    const late = join(cluster.site.folder, 'late.cjs');
    writeFileSync(late, 'const { now } = Date; Date.now = () => now() - 600_000;');
    await onNode2('systemctl stop nomad');
    const { stdout } = await cluster.lab.warrenctl(['verify'], { env: { NODE_OPTIONS: `--require ${late}` } });
    expect(stdout).toMatch(/^FAIL node\d: its clock is \d+ s ahead/);
    await cluster.site.run('apply --yes');
  });

  test('a queue that has lost a replica gets it back', async () => {
    // RabbitMQ puts a replica back by itself too: every hour, and 10 s after a broker starts or any queue is declared.
    const reconciliation = (action) =>
      cluster.ctl(
        'node1',
        `rabbitmqctl eval '{[ok, ok, ok], []} = rpc:multicall(sys, ${action}, [rabbit_quorum_queue_periodic_membership_reconciliation]).'`,
      );
    onTestFinished(() => reconciliation('resume'));
    await cluster.keepingMessages(async () => {
      await reconciliation('suspend');
      await cluster.ctl('node1', 'rabbitmq-queues delete_member twenty rabbit@node3.node.consul');
      expect(await cluster.site.run('plan')).toContain('restore RabbitMQ replicas (of twenty in /');
      await cluster.site.run('apply --yes');
      await cluster.expectWhole();
    });
  });

  inSoak(() => {
    test('a reinstalled broker gets its streams back, and a classic queue that only it held is named as lost', async () => {
      const declare = (name, type) =>
        `rabbit_amqqueue:declare(rabbit_misc:r(<<"/">>, queue, <<"${name}">>), true, false, [{<<"x-queue-type">>, longstr, <<"${type}">>}], none, <<"test">>)`;
      await cluster.ctl('node2', `rabbitmqctl eval '${declare('events', 'stream')}, ${declare('local', 'classic')}.'`);
      await cluster.suffer('wipe the broker', 'node2', async () => {
        expect(await cluster.site.run('plan')).toContain('lose queue local in /');
      });
      const queues = JSON.parse(await cluster.ctl('node1', 'rabbitmqctl list_queues name online --formatter json'));
      expect(queues.find(({ name }) => name === 'events').online).toHaveLength(3);
    });
  });

  inSoak(() => {
    test('a stream of which no replica runs is an outage, and needs no new replica', async () => {
      const everywhere = (code) =>
        cluster.ctl(
          'node1',
          `rabbitmqctl eval '[erpc:call(Node, fun() -> ${code} end) || Node <- rabbit_nodes:list_running()].'`,
        );
      const outages = async () => (await cluster.ask('status')).outages.map(({ message }) => message);
      // Their supervisor, while it is suspended, starts none again.
      await everywhere(
        'All = supervisor:which_children(osiris_server_sup), sys:suspend(osiris_server_sup), [exit(Pid, kill) || {_, Pid, _, _} <- All]',
      );
      try {
        expect(await outages()).toEqual([expect.stringContaining('without a majority for events in /')]);
        await cluster.site.run('plan --check');
      } finally {
        await everywhere('sys:resume(osiris_server_sup)');
      }
      await cluster.site.run('plan --check');
      await expect.poll(outages, { timeout: 120_000, interval: 2000 }).toEqual([]);
    });
  });

  describe('of the brokers', () => testBrokerMends(cluster, '4.3'));

  test('brokers that have all lost their data start anew, and the plan says so', async () => {
    await Promise.all(cluster.lab.hosts.map((host) => FAULTS['wipe the broker']!.cause(host)));
    expect(await cluster.site.run('apply --yes')).toMatch(/cannot be undone[^]*reset RabbitMQ members/);
    await cluster.expectWhole();
  });
});
