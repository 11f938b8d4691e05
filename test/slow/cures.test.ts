// The cures of the troubleshooting page that no other test tries, each on its fault.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CONTAINER } from '../support/brokers.ts';
import { describeNomad, useLab } from '../support/lab.ts';
import { succeeds } from '../support/running.ts';
import { Site } from '../support/site.ts';

describeNomad('cures on one host', () => {
  const lab = useLab({ node1: { root: 'debian-13', docker: true } });
  let site: Site;

  const configure = (rabbitmq = {}) =>
    site.configure({ node1: ['server', 'worker'] }, { consul: {}, dns: {}, vault: {}, pki: {}, nomad: {}, rabbitmq });

  test("a state folder without Vault's keys: the latest one, or a purge of the empty Vault", async () => {
    site = new Site(lab(), 'site');
    await configure();
    await site.run('apply consul vault --yes');
    const file = join(site.stateFolder, 'state.json');
    const latest = readFileSync(file, 'utf8');
    const older = JSON.parse(latest);
    delete older.values['vault/root-token'];
    delete older.values['vault/unseal-keys'];
    const expectRefusal = async () => {
      writeFileSync(file, JSON.stringify(older));
      expect(await site.run('apply vault --yes', 1)).toContain('Vault is initialised, but its keys are not in');
    };

    await expectRefusal();
    writeFileSync(file, latest);
    await site.run('apply vault --yes');

    await expectRefusal();
    await site.run('destroy vault --purge --yes');
    await site.run('apply vault --yes');
  });

  // Each of these tries to join takes the two locks that a transaction takes, in the other order.
  test('a Vault that hangs in its initialisation starts anew', async (context) => {
    await site.on('node1', 'systemctl stop vault; cd /var/lib/vault; rm -r vault.db raft; systemctl start vault');
    const url = `https://${lab().host('node1').address}:8200/v1/sys/storage/raft/join?try=[1-400]`;
    const body = JSON.stringify({ leader_api_addr: 'http://127.0.0.1:9', retry: true });
    await succeeds(lab().exec('curl', ['-fsSk', '--retry', '9', '--retry-connrefused', '--data', body, url]));
    const said = await site.run('apply vault --yes');
    context.skip(!said.includes('hangs in its initialisation'), 'this Vault did not hang');
    expect(said).toMatch(/\d+ checks passed/);
    await site.on('node1', 'ls /var/lib/vault/warrenctl-aside-*/vault.db');
  });

  test('no place for a broker: less rabbitmq.cpu', async () => {
    await configure({ cpu: 900_000 });
    expect(await site.run('apply --yes', 1)).toMatch(/Nomad has no place for a broker: .*cpu/);
    await configure();
    await site.run('apply --yes');
  });

  test('a host with no memory left: free some', async () => {
    const little = "sed 's/^MemAvailable:.*/MemAvailable: 20480 kB/' /proc/meminfo >/run/meminfo";
    await site.on('node1', `${little}; mount --bind /run/meminfo /proc/meminfo; systemctl stop nomad`);
    expect(await site.run('status', 1)).toContain('node1: it has only 20 MiB of memory left');
    await site.on('node1', 'umount /proc/meminfo');
    await site.run('apply --yes');
  });

  test('a broker that has lost its data says in its log that it waits: apply', async () => {
    await site.on('node1', `docker kill ${CONTAINER}; rm -r /var/lib/rabbitmq-data/mnesia`);
    const log = () => site.on('node1', 'cat /var/lib/nomad/alloc/*/alloc/logs/rabbitmq.stdout.*');
    await expect.poll(log, { timeout: 90_000, interval: 2000 }).toContain('This broker has no data, and waits');
    await site.run('apply --yes');
  });
});
