// examples/shop on three hosts behind ufw, with clients that are not ours. The tests run in order.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect, test } from 'vitest';
import { OPERATOR } from '../../lab/network.ts';
import { logOf, operatorOf, runShop, shopSection } from '../../lab/shop.ts';
import { CONTAINER, useBrokers } from '../support/brokers.ts';
import { EVERYTHING } from '../support/installed.ts';
import { classPath, outside, OUTSIDE_NAME, SNIPPETS } from '../support/clients.ts';
import { INSTALL } from '../support/dns.ts';
import { describeLab, inSoak } from '../support/lab.ts';
import { succeeds } from '../support/running.ts';

const HOSTS = ['node1', 'node2', 'node3'];
const PLUGINS = ['web_mqtt', 'web_stomp', 'stream'];
const UFW = `${INSTALL} ufw && ufw allow 22 && ufw allow proto tcp from ${OPERATOR} to any port 4646,8200,15671 && ufw --force enable`;
const SLOWLY = { timeout: 120_000, interval: 2000 };

describeLab('the shop', () => {
  const brokers = useBrokers(HOSTS);
  const { applications, topology } = shopSection();
  const devices = {
    permissions: { shop: { ...EVERYTHING, topics: { 'amq.topic': { write: '^own\\.', read: '.*' } } } },
  };
  const all = {
    checkout: { ...applications.checkout, ttl: '1h' },
    billing: { ...applications.billing, ttl: '1m' },
    devices,
    sensor: { ...devices, login: 'certificate' },
  };
  let operator;
  const numbers = async (job) =>
    [...(await logOf(operator, job)).matchAll(/order (\d+)/g)].map(([, each]) => Number(each));
  const connection = (name) => brokers.read(`${name}/connection.json`);
  const TLS = ['--cafile', 'ca.pem', '--cert', 'certificate.pem', '--key', 'key.pem'];

  async function expectAllBilled() {
    const last = (await numbers('checkout')).at(-1) + 3;
    await expect.poll(() => numbers('billing'), SLOWLY).toContain(last);
    const billed = new Set(await numbers('billing'));
    expect((await numbers('checkout')).filter((number) => number <= last && !billed.has(number))).toEqual([]);
    for (const job of ['checkout', 'billing']) {
      const allocations = JSON.parse(await operator.nomad(['job', 'allocs', '-json', job]));
      expect(allocations.map(({ TaskStates }) => [TaskStates[job].State, TaskStates[job].Restarts])).toEqual([
        ['running', 0],
      ]);
    }
  }

  function mosquitto(name, topic, ...more) {
    const { mqtt, password } = connection(name);
    const login = password ? ['-u', mqtt.username, '-P', password] : [];
    const args = [
      '-h',
      mqtt.host,
      '-p',
      String(mqtt.port),
      '-V',
      '5',
      ...TLS,
      ...login,
      '-q',
      '1',
      '-t',
      topic,
      '-m',
      name,
    ];
    return outside(brokers.lab, name, 'mosquitto_pub', ...args, ...more);
  }

  const take = async (queue) =>
    (
      await brokers.management('POST', `queues/shop/${queue}/get`, {
        count: 9,
        ackmode: 'ack_requeue_false',
        encoding: 'auto',
      })
    ).body.map(({ payload }) => payload);

  beforeAll(async () => {
    await Promise.all(HOSTS.map((host) => brokers.on(host, UFW)));
    brokers.firewall = 'ufw';
    const more = { history: { type: 'stream' }, readings: { bindings: [{ exchange: 'amq.topic', routing_key: '#' }] } };
    const spare = Object.fromEntries([1, 2, 3].map((number) => [`spare-${number}`, {}]));
    const shop = { ...topology.shop, queues: { ...topology.shop.queues, ...more, ...spare } };
    await brokers.configure({
      ...shopSection(),
      applications: all,
      topology: { shop },
    });
    await brokers.succeeds('apply', '--yes');
    await brokers.saveLogin();
    operator = await operatorOf(brokers.lab);
  });

  test('orders go from one job in bridge mode to another, with no secret in a job file', async () => {
    expect(await runShop(brokers.lab, HOSTS, console.log)).toContain('billed order 1\n');
    const submitted = await operator.nomad(['job', 'inspect', 'billing']);
    expect(submitted).toContain('"Mode": "bridge"');
    expect(submitted).not.toMatch(/app-billing\.|PRIVATE KEY/);
  });

  test('a third job is refused the credentials', async () => {
    await operator.runJob('billing', (file) => file.replace('job "billing"', 'job "third"'));
    const task = async () =>
      JSON.parse(await operator.nomad(['job', 'allocs', '-json', 'third']))[0]?.TaskStates?.billing;
    await expect
      .poll(async () => JSON.stringify((await task())?.Events), SLOWLY)
      .toMatch(/nomad_job_id.* does not match/);
    expect((await task()).StartedAt).toBeFalsy();
    await operator.nomad(['job', 'stop', '-purge', '-detach', 'third']);
  });

  test('plugins come in a roll that drains each broker, while logins are made and no order is lost', async () => {
    let isRolling = true;
    const failures = [];
    const logins = (async () => {
      while (isRolling) {
        await operator.vault(['read', 'rabbitmq-billing/creds/billing']).catch((error) => failures.push(error.message));
        // Vault's command line would else keep a processor to itself.
        await sleep(500);
      }
    })();
    await brokers.configure({ plugins: PLUGINS });
    await brokers.apply().finally(() => (isRolling = false));
    await logins;
    expect(failures).toEqual([]);
    await expectAllBilled();
    for (const host of HOSTS)
      await brokers.on(
        host,
        "grep -q 'ready to be shut down for maintenance' /var/lib/nomad/alloc/*/alloc/logs/rabbitmq.std*",
      );
    const leaders = async () => {
      const queues = (await brokers.management('GET', 'queues/shop')).body;
      return new Set(queues.filter(({ type }) => type === 'quorum').map(({ leader }) => leader)).size;
    };
    await expect.poll(leaders, SLOWLY).toBe(3);
    await Promise.all(
      ['checkout', 'devices', 'sensor'].map((name) => brokers.succeeds('credentials', name, '--out', name)),
    );
  });

  test('a job outlives its first login', async () => {
    const user = async () =>
      (await brokers.management('GET', 'connections')).body.find((each) => each.user.startsWith('app-billing.'))?.user;
    await expect.poll(user, SLOWLY).toBeDefined();
    const first = await user();
    await expect.poll(async () => ((await user()) ?? first) !== first, SLOWLY).toBe(true);
    await expectAllBilled();
  });

  test.for([
    ['js', 1001],
    ['python', 1002],
    ['java', 1003],
    ['go', 1004],
  ])("the guide's snippet in %s places an order from outside Consul", async ([language, number]) => {
    expect(connection('checkout').host).toBe(OUTSIDE_NAME);
    await succeeds(outside(brokers.lab, 'checkout', ...(await SNIPPETS[language](brokers.lab))));
    await expect.poll(() => numbers('billing'), SLOWLY).toContain(number);
  });

  test('mosquitto publishes with either kind of login, and only on its own topics', async () => {
    for (const name of ['devices', 'sensor']) {
      await succeeds(mosquitto(name, 'own/reading'));
      expect((await mosquitto(name, 'other/reading')).stderr).not.toBe('');
    }
    expect(await take('readings')).toEqual(['devices', 'sensor']);
  });

  test("RabbitMQ's Java stream client writes and reads a stream", async () => {
    const { stream, username, password, pkcs12_password } = connection('devices');
    const args = [stream.host, String(stream.port), 'shop', username, password, pkcs12_password, 'history'];
    const client = join(import.meta.dirname, '../support/StreamClient.java');
    expect(await succeeds(outside(brokers.lab, 'devices', 'java', '-cp', await classPath(), client, ...args))).toBe(
      'received hello',
    );
  });

  test('STOMP and both WebSocket ports answer over TLS, each has its name, and no plain port is open', async () => {
    const { stomp, web_mqtt, web_stomp, username, password } = connection('devices');
    const frames = `CONNECT\\naccept-version:1.2\\nhost:shop\\nlogin:${username}\\npasscode:${password}\\n\\n\\0DISCONNECT\\n\\n\\0`;
    const client = `openssl s_client -quiet -verify_return_error -verify_hostname ${stomp.host} -CAfile ca.pem -cert certificate.pem -cert_chain certificate.pem -key key.pem`;
    const said = await outside(
      brokers.lab,
      'devices',
      'sh',
      '-c',
      `printf '${frames}' | ${client} -connect ${stomp.host}:${stomp.port}`,
    );
    expect(said.stdout).toMatch(/^CONNECTED/);
    for (const [{ host, port, path }, protocol] of [
      [web_mqtt, 'mqtt'],
      [web_stomp, 'v12.stomp'],
    ]) {
      const headers = [
        'Connection: Upgrade',
        'Upgrade: websocket',
        'Sec-WebSocket-Version: 13',
        `Sec-WebSocket-Key: ${'A'.repeat(22)}==`,
        `Sec-WebSocket-Protocol: ${protocol}`,
      ];
      const args = [
        '-si',
        '--http1.1',
        '--max-time',
        '3',
        '--cacert',
        'ca.pem',
        ...headers.flatMap((each) => ['-H', each]),
      ];
      expect(
        (await outside(brokers.lab, 'devices', 'curl', ...args, `https://${host}:${port}${path}`)).stdout,
      ).toContain('101 Switching');
    }
    for (const name of ['mqtt', 'stomp', 'stream', 'web-mqtt', 'web-stomp'])
      expect(await brokers.on('node1', `getent ahostsv4 rabbitmq-${name}.service.consul | grep -c STREAM`)).toBe('3');
    const listening = await brokers.on(
      'node1',
      `ss -Hltnp | awk '/beam/ { sub(/.*:/, "", $4); print $4 }' | sort -un | xargs`,
    );
    expect(listening).toBe('5551 5671 8883 15671 15673 15676 15691 25672 61614');
  });

  inSoak(() => {
    test("a broker that is cut off closes the plugins' ports too, and opens them again", async () => {
      const ports = () =>
        brokers.on('node3', `ss -Hltnp | awk '/beam/ { sub(/.*:/, "", $4); print $4 }' | sort -un | xargs`);
      const before = await ports();
      const cut = (action) =>
        brokers.on(
          'node3',
          `for end in sport dport; do iptables ${action} INPUT -p tcp ! -i lo --$end 25672 -j DROP; done`,
        );
      await cut('-I');
      await expect.poll(ports, SLOWLY).toBe('15671 15691 25672');
      await cut('-D');
      await expect.poll(ports, SLOWLY).toBe(before);
      await expectAllBilled();
    });
  });

  test('verify finds a plugin that was turned off', async () => {
    const plugin = (verb) => brokers.ctl('node2', 'eval', `application:${verb}(rabbitmq_web_stomp).`);
    await plugin('stop');
    await expect.poll(async () => (await brokers.findings()).map(({ id }) => id), SLOWLY).toContain('rabbitmq.plugins');
    await plugin('start');
    await expect.poll(() => brokers.findings(), SLOWLY).toEqual([]);
  });

  inSoak(() => {
    test('a revoked certificate is refused by every broker within six minutes, and others are not', async () => {
      const pem = readFileSync(join(brokers.lab.directory, 'sensor/certificate.pem'), 'utf8');
      const refusals = async (name) => {
        const handshakes = brokers.lab.hosts.map(({ address }) =>
          outside(
            brokers.lab,
            name,
            'openssl',
            's_client',
            '-tls1_2',
            '-cert',
            'certificate.pem',
            '-cert_chain',
            'certificate.pem',
            '-key',
            'key.pem',
            '-connect',
            `${address}:5671`,
          ),
        );
        return (await Promise.all(handshakes)).filter(({ stderr }) => stderr.includes('certificate revoked')).length;
      };
      expect(await refusals('sensor')).toBe(0);
      await operator.vault(['write', 'pki_int/revoke', 'certificate=-'], pem);
      await expect.poll(() => refusals('sensor'), { timeout: 360_000, interval: 5000 }).toBe(3);
      expect((await mosquitto('sensor', 'own/reading')).exitCode).not.toBe(0);
      expect(await refusals('devices')).toBe(0);
      await succeeds(mosquitto('devices', 'own/reading'));
    });
  });

  test('a job that leaves the list loses its role', async () => {
    const changed = { ...all, billing: { ...all.billing, jobs: ['other'] }, checkout: { ...all.checkout, jobs: [] } };
    await brokers.configure({ applications: changed });
    await brokers.succeeds('apply', '--yes');
    await brokers.succeeds('plan', '--check');
    expect(await operator.vault(['read', 'auth/jwt-nomad/role/rabbitmq-job-billing'])).toContain(
      'nomad_job_id:[other]',
    );
    expect(await operator.vault(['list', 'auth/jwt-nomad/role'])).not.toContain('checkout');
  });

  inSoak(() => {
    test('a name and the plugins leave in a roll', async () => {
      await brokers.configure({ names: [], plugins: [] });
      await brokers.succeeds('apply', '--yes');
      await brokers.succeeds('plan', '--check');
      expect(await operator.vault(['read', '-field=allowed_domains', 'pki_int/roles/rabbit'])).not.toMatch(
        /mqtt|\bmq\./,
      );
      await brokers.on('node1', `docker exec ${CONTAINER} sh -c '! grep mqtt /local/enabled_plugins'`);
    });
  });
});
