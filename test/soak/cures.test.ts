// The cures of the troubleshooting page that no other test tries, each on its fault.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CONTAINER } from '../support/brokers.ts';
import { WORKER } from '../support/installed.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { Site } from '../support/site.ts';

describeLab('cures on one host', () => {
  const lab = useLab({ node1: WORKER });
  let site: Site;

  const configure = (rabbitmq = {}) =>
    site.configure({ node1: ['server', 'worker'] }, { consul: {}, dns: {}, vault: {}, pki: {}, nomad: {}, rabbitmq });

  test("a state folder without Vault's keys: the latest one, or an unchecked purge", async () => {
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
    await site.run('destroy vault --purge --unchecked --yes');
    await site.run('apply vault --yes');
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
