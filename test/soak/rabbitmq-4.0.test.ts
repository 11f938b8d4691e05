// Three brokers on RabbitMQ 4.0, whose metadata is still in Mnesia. The tests run in order, under one publisher.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { labPrograms, olderRabbitmq } from '../../lab/programs.ts';
import { CONTAINER, useBrokers } from '../support/brokers.ts';
import { EVERYTHING } from '../support/installed.ts';
import { describeLab } from '../support/lab.ts';
import { startPublisher, tryPika } from '../support/pika.ts';
import { operatorShell } from '../support/stack.ts';

const HOSTS = ['node1', 'node2', 'node3'];
const permissions = { '/': EVERYTHING };
const applications = { feed: { login: 'certificate', permissions }, orders: { permissions } };

describeLab('a cluster on RabbitMQ 4.0', () => {
  const brokers = useBrokers(HOSTS);
  const get = async (path) => (await brokers.management('GET', path)).body;
  const storedJob = async () => JSON.parse(await (await operatorShell(brokers.lab))('nomad job inspect rabbitmq'));
  let older, publisher;

  beforeAll(async () => {
    older = await olderRabbitmq();
    await brokers.configure({ image: older.image, applications });
    await brokers.succeeds('apply', '--yes');
    await brokers.saveLogin();
    await Promise.all(['feed', 'orders'].map((name) => brokers.succeeds('credentials', name)));
    publisher = await startPublisher(brokers.lab, 'credentials/feed', HOSTS);
  });
  afterAll(() => publisher?.stop());

  test('has three brokers that serve clients, and pause in a minority', async () => {
    expect((await get('overview')).rabbitmq_version).toMatch(/^4\.0\./);
    expect((await get('nodes')).map(({ running }) => running)).toEqual([true, true, true]);
    expect(await tryPika(brokers.lab, 'credentials/orders')).toBe('received hello');
    const handling = await brokers.ctl('node1', 'eval', 'application:get_env(rabbit, cluster_partition_handling).');
    expect(handling).toBe('{ok,pause_minority}');
    expect(await brokers.findings()).toEqual([]);
    await brokers.succeeds('plan', '--check');
  });

  test('refuses the step to 4.3, and touches no broker', async () => {
    const snapshot = () => Promise.all([brokers.processIds(), storedJob(), get('feature-flags')]);
    const before = await snapshot();
    const { image, version } = (await labPrograms()).rabbitmq;
    const refusal = `RabbitMQ cannot go from ${older.version} to ${version} in one step: go to 4.2 first`;
    await brokers.configure({ image });
    expect(await brokers.fails('plan', 'rabbitmq')).toContain(refusal);
    expect(await brokers.fails('apply', '--yes')).toContain(refusal);
    expect(await snapshot()).toEqual(before);
    await publisher.expectNothingLost();
    expect(publisher.connections()).toHaveLength(1);
  });

  test('refuses the step back to 3.13', async () => {
    await brokers.configure({ image: 'rabbitmq:3.13.7-management' });
    expect(await brokers.fails('plan', 'rabbitmq')).toContain('cannot go back');
  });

  test('rolls to another image of its own series', async () => {
    const before = await brokers.processIds();
    await brokers.configure({ image: older.nextImage });
    await brokers.apply();
    expect((await brokers.processIds()).filter((id, index) => id !== before[index])).toHaveLength(3);
    await publisher.expectNothingLost();
  });

  test("rebuilds a broker whose tables do not match the others', in the apply that starts them", async () => {
    await publisher.stop();
    const otherCookie = `{ok, T} = dets:open_file(t, [{file, rabbit:data_dir() ++ "/schema.DAT"}, {keypos, 2}]),
      [{schema, rabbit_user, Keys}] = dets:lookup(T, rabbit_user),
      ok = dets:insert(T, {schema, rabbit_user, lists:keystore(cookie, 1, Keys, {cookie, {{1, 1, 1}, node()}})}),
      ok = dets:close(T).`;
    await brokers.ctl('node2', 'stop_app');
    await brokers.ctl('node2', 'eval', otherCookie);
    // Two that stop at the same moment would both wait for node2. The one that stopped last starts by itself.
    await brokers.ctl('node3', 'stop_app');
    await brokers.succeeds('destroy', 'rabbitmq', '--yes');

    // Mnesia ends whichever starts later.
    const startsLast = async () => {
      await brokers.on('node2', `timeout 300 sh -c 'until docker pause ${CONTAINER}; do sleep 0.2; done'`);
      for (const name of ['node1', 'node3'])
        await brokers.on(name, `timeout 300 sh -c 'until ss -Hltn sport = :5671 | grep -q .; do sleep 1; done'`);
      await brokers.on('node2', `docker unpause ${CONTAINER}`);
    };
    await Promise.all([brokers.apply(), startsLast()]);
    await brokers.on('node2', 'ls /var/lib/rabbitmq-data/warrenctl-aside-*/mnesia');
    expect(await brokers.findings()).toEqual([]);
  });

  test('refuses the step to 4.3 while it is stopped, since its data is still there', async () => {
    await brokers.succeeds('destroy', 'rabbitmq', '--yes');
    await brokers.configure({ image: (await labPrograms()).rabbitmq.image });
    expect(await brokers.fails('apply', 'rabbitmq', '--yes')).toContain('in one step: go to 4.2 first');
    expect(await brokers.processIds()).toEqual(['', '', '']);
  });
});
