// Three hosts that are each a server and a broker, as `init` writes them. The tests run in order, under one publisher.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { labSections, writeConfig } from '../../lab/stack.ts';
import { untilItSays } from '../support/bad-day.ts';
import { useBrokers } from '../support/brokers.ts';
import { EVERYTHING } from '../support/installed.ts';
import { describeLab } from '../support/lab.ts';
import { startPublisher } from '../support/pika.ts';

describeLab("removing a broker's host", () => {
  const brokers = useBrokers(['node1', 'node2', 'node3', 'node4']);
  const get = async (path) => (await brokers.management('GET', path)).body;
  const members = async () => (await get('nodes')).map(({ name }) => /node\d/.exec(name)[0]);
  const processOn = (name) => brokers.on(name, 'pgrep -x beam.smp -o');
  const classicQueueOn = (name) =>
    brokers.management('PUT', 'queues/%2F/single', { durable: true, node: `rabbit@${name}.node.consul` });
  let publisher;

  async function configure(...names) {
    const sections = await labSections();
    const applications = { feed: { login: 'certificate', permissions: { '/': EVERYTHING } } };
    const roles = Object.fromEntries(names.map((name) => [name, ['server', 'worker']]));
    await writeConfig(brokers.lab, roles, { ...sections, rabbitmq: { ...sections.rabbitmq, applications } });
  }

  beforeAll(async () => {
    await configure('node1', 'node2', 'node3');
    await brokers.succeeds('apply', '--yes');
    await brokers.saveLogin();
    await brokers.succeeds('credentials', 'feed');
    publisher = await startPublisher(brokers.lab, 'credentials/feed', ['node2', 'node3', 'node1']);
  });
  afterAll(() => publisher?.stop());

  test('is refused while a queue lives on it alone', async () => {
    await classicQueueOn('node2');
    expect(await brokers.fails('remove', 'node2', '--yes')).toContain(
      'these queues would be lost with it: single in /',
    );
    expect(await members()).toEqual(['node1', 'node2', 'node3']);
  });

  test('that is dead names the queue that died with it, and restarts no other broker', async () => {
    const before = await Promise.all(['node1', 'node3'].map(processOn));
    brokers.lab.host('node2').crash();
    await expect.poll(async () => (await get('nodes'))[1].running, { timeout: 120_000, interval: 2000 }).toBe(false);
    const { changes } = JSON.parse(await brokers.succeeds('remove', 'node2', '--yes', '--json'));
    expect(changes.filter(({ action }) => action === 'lose').map(({ name }) => name)).toEqual(['single in /']);

    await configure('node1', 'node3');
    await brokers.succeeds('plan', 'rabbitmq', '--check');
    await brokers.succeeds('apply', '--yes');
    expect(await members()).toEqual(['node1', 'node3']);
    expect(await Promise.all(['node1', 'node3'].map(processOn))).toEqual(before);
    await publisher.expectNothingLost();
  });

  test('is refused where one of two brokers would be left', async () => {
    expect(await brokers.fails('remove', 'node3', '--yes')).toContain('the others would be no majority');
  });

  test('makes room for a new host, which gets its replicas', async () => {
    await configure('node1', 'node3', 'node4');
    await brokers.succeeds('apply', '--yes');
    const replicas = async () => (await get('queues/%2F/numbers')).online.length;
    await expect.poll(replicas, { timeout: 120_000, interval: 2000 }).toBe(3);
    await publisher.expectNothingLost();
  });

  test('that is alive loses nothing, and is finished by the next run when it is killed', async () => {
    const before = await Promise.all(['node1', 'node4'].map(processOn));
    const killed = brokers.lab.warrenctl(['remove', 'node3', '--purge', '--yes']);
    await untilItSays(killed, 'remove raft peer');
    killed.kill('SIGKILL');
    await killed;
    await brokers.on('node3', 'flock /run/warrenctl.lock true');
    await brokers.succeeds('remove', 'node3', '--purge', '--yes');

    await configure('node1', 'node4');
    await brokers.succeeds('apply', '--yes');
    expect(await members()).toEqual(['node1', 'node4']);
    expect(await Promise.all(['node1', 'node4'].map(processOn))).toEqual(before);
    await brokers.on('node3', '! pgrep -x beam.smp && [ ! -e /var/lib/rabbitmq-data ]');
    await publisher.expectNothingLost();
  });
});
