// With `vault.unseal: automatic`, nobody has to be there after a power cut: warrenctl does not run until all is back.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect, test } from 'vitest';
import { CONTAINER } from '../support/brokers.ts';
import { EVERYTHING, NAMES, WORKER } from '../support/installed.ts';
import { BROKER } from '../support/damage.ts';
import { describeLab, inSoak, useLab } from '../support/lab.ts';
import { drainQueue, fillQueue, tryPika } from '../support/pika.ts';
import { Site } from '../support/site.ts';

const PATIENTLY = { timeout: 600_000, interval: 5000 };

describeLab('three hosts that all lose power', () => {
  const lab = useLab(Object.fromEntries(NAMES.map((name) => [name, WORKER])));
  let site: Site;
  let login: string;

  beforeAll(async () => {
    site = new Site(lab(), 'site');
    await site.configure(Object.fromEntries(NAMES.map((name) => [name, ['server', 'worker']])), {
      consul: {},
      dns: {},
      vault: { unseal: 'automatic' },
      pki: {},
      nomad: {},
      rabbitmq: { applications: { feed: { login: 'certificate', permissions: { '/': EVERYTHING } } } },
    });
    await site.run('apply --yes');
    await site.run('credentials feed');
    login = join(site.folder, 'credentials/feed');
    // RabbitMQ saves a new queue's name a moment after it has declared the queue, and drops the log of a name it lacks.
    await fillQueue(lab(), login, 0);
    const isSaved = `timeout 60 sh -c 'until grep -q %2F_numbers ${BROKER}/*/quorum/*/names.dets; do sleep 0.2; done'`;
    await Promise.all(NAMES.map((name) => site.on(name, isSaved)));
  });

  async function expectBackWith(messages: string[]) {
    for (const host of lab().hosts)
      await expect.poll(() => tryPika(lab(), login, '', `probe.${host.name}`, host), PATIENTLY).toBe('received hello');
    const running = () => site.on('node1', `docker exec ${CONTAINER} rabbitmqctl cluster_status --formatter json`);
    await expect.poll(async () => JSON.parse(await running()).running_nodes, PATIENTLY).toHaveLength(3);
    expect(await drainQueue(lab(), login)).toEqual(messages);
    // Nomad and Consul take a little longer than the brokers to call all well.
    const verdict = () => site.start('verify').then(({ exitCode, stdout, stderr }) => exitCode && `${stderr}${stdout}`);
    await expect.poll(verdict, { timeout: 180_000, interval: 10_000 }).toBe(0);
    expect(await site.run('plan --check')).toContain('Nothing to change.');
  }

  test('come back by themselves, with every message', async () => {
    const messages = await fillQueue(lab(), login, 20);
    for (const host of lab().hosts) host.crash();
    await Promise.all(lab().hosts.map((host) => host.start()));
    await expectBackWith(messages);
  });

  inSoak(() => {
    test('do so too when they boot minutes apart', async () => {
      const messages = await fillQueue(lab(), login, 20);
      for (const host of lab().hosts) host.crash();
      for (const name of ['node3', 'node1']) {
        await lab().host(name).start();
        await sleep(120_000);
      }
      await lab().host('node2').start();
      await expectBackWith(messages);
    });
  });
});
