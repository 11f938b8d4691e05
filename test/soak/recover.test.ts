// Lost quorums, and mends that are killed half way. The tests run in order, on one cluster.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { FAULTS, useCluster } from '../support/damage.ts';
import { NAMES } from '../support/installed.ts';
import { describeLab } from '../support/lab.ts';

describeLab('recover', () => {
  const cluster = useCluster();
  const befall = (fault: string, ...names: string[]) =>
    Promise.all(names.map((name) => FAULTS[fault]!.cause(cluster.lab.host(name))));
  const recovered = (work: () => Promise<unknown>) =>
    cluster.keepingMessages(async () => {
      await work();
      await cluster.site.run('recover --yes');
      await cluster.expectWhole();
    });

  test.for(['Consul', 'Vault', 'Nomad'])('brings back %s from the one server that has data', (program) =>
    recovered(async () => {
      const service = program.toLowerCase();
      const wipe = `systemctl stop ${service}; cd /var/lib/${service}; rm -rf raft serf node-id vault.db server`;
      await Promise.all(['node1', 'node2'].map((name) => cluster.site.on(name, wipe)));
      await cluster.expectLost(new RegExp(`${program} has lost its quorum: no data on node1`), /warrenctl recover/);
    }),
  );

  // Raft may mend this by itself, with the server that has data as its leader.
  test('two empty servers that start by themselves never outvote the third', () =>
    cluster.keepingMessages(async () => {
      await cluster.site.on('node3', 'consul kv put kept yes; nomad var put -force kept value=yes');
      for (const program of ['Consul', 'Vault', 'Nomad']) await befall(`wipe ${program}`, 'node1', 'node2');
      await sleep(30_000);
      await cluster.site.run('recover --yes');
      await cluster.site.run('apply --yes');
      await cluster.expectWhole();
      expect(await cluster.site.on('node1', 'consul kv get kept; nomad var get -item value kept')).toBe('yes\nyes');
    }));

  test('follows all servers to new addresses', () =>
    recovered(async () => {
      await befall('move', ...NAMES);
      await cluster.expectLost(/Consul has lost its quorum: a new address on node1/, /warrenctl recover/);
    }));

  test('an apply that is killed in the middle of a mend is finished by the next', () =>
    cluster.underLoad(async () => {
      await befall('reinstall', 'node2');
      for (const point of [/Vault members: remove raft peer/, /Nomad members: waiting/, /RabbitMQ: remove member/])
        await cluster.site.interrupt('apply', point);
      await cluster.site.run('apply --yes');
    }));

  test('so is a recovery', () =>
    recovered(async () => {
      await befall('reinstall', 'node2', 'node3');
      for (const point of [/consul: recovering/, /Vault servers/, /nomad: recovering/, /RabbitMQ: forgetting/])
        await cluster.site.interrupt('recover', point);
    }));

  test('a cluster that has gone on alone grows to three again', () =>
    cluster.keepingMessages(async () => {
      const away = ['node2', 'node3'];
      for (const name of away) cluster.lab.host(name).crash();
      await cluster.configure(['node1']);
      await cluster.site.run('recover --yes --gone node2 --gone node3');
      await cluster.site.run('apply --yes');

      await Promise.all(away.map((name) => cluster.lab.host(name).reinstall()));
      await cluster.configure();
      await cluster.site.run('apply --yes');
      await cluster.expectWhole();
    }));
});
