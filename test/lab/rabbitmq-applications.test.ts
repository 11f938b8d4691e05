// One host with one broker. The tests run in order, and each leaves what the next one needs.
import { cpSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { rabbitmqSchema } from '../../src/components/rabbitmq/schema.ts';
import { createCa, issueCertificate } from '../../src/crypto/x509.ts';
import { CONTAINER, useBrokers } from '../support/brokers.ts';
import { copyOf, EVERYTHING } from '../support/installed.ts';
import { describeLab } from '../support/lab.ts';
import { tryPika } from '../support/pika.ts';

const ODD_HOST = `bü ro/50%?#'"{{x}}`;
const OWN = { configure: '^orders\\.', write: '^(orders\\.|amq\\.default$)', read: '^orders\\.' };
const orders = { ttl: '1h', permissions: { shop: OWN } };
const billing = { login: 'certificate', permissions: { [ODD_HOST]: EVERYTHING } };

// What means something to YAML, HCL, Nomad's templates, sh or rabbitmq.conf, among any other characters.
const PIECES = [
  ...`"'\\#$%{}()=\`- `,
  '${',
  '%{',
  '$${',
  '{{',
  '}}',
  '$(',
  '${NOMAD_DC}',
  'EOT',
  '\n',
  'e\u0301',
  'é',
  '😀',
];
const unit = fc.oneof(
  { arbitrary: fc.constantFrom(...PIECES), weight: 4 },
  fc.string({ unit: 'binary', maxLength: 1 }),
);
const TEXTS = fc
  .sample(fc.string({ unit, minLength: 1, maxLength: 8 }), { seed: 5671, numRuns: 600 })
  .filter((text) => rabbitmqSchema.safeParse({ config: { key: text } }).success);

describeLab('applications', () => {
  const brokers = useBrokers(() => copyOf('one'));
  const path = (...names) => join(brokers.lab.directory, ...names);
  const pika = (folder, ...rest) => tryPika(brokers.lab, folder, ...rest);
  const users = async () => (await brokers.management('GET', 'users')).body.map(({ name }) => name);

  beforeAll(async () => {
    // A list of any texts, which the broker keeps and has no use for.
    const config = Object.fromEntries(TEXTS.map((text, index) => [`management.cors.allow_origins.t${index}`, text]));
    await brokers.configure({ nodes: 1, virtual_hosts: ['shop', ODD_HOST], applications: { orders, billing }, config });
    await brokers.succeeds('apply', '--yes');
    await brokers.saveLogin();
    await Promise.all(['orders', 'billing'].map((name) => brokers.succeeds('credentials', name, '--out', name)));
  });

  test('settings that validate lets through reach the broker unchanged', async () => {
    const read = 'io:format("~w~n", [application:get_env(rabbitmq_management, cors_allow_origins, [])]).';
    const found = JSON.parse((await brokers.ctl('node1', 'eval', read)).replace(/\s*ok$/, ''));
    expect(TEXTS.length).toBeGreaterThan(200);
    expect(found.map((codes) => String.fromCodePoint(...codes)).sort()).toEqual(TEXTS.toSorted());
  });

  test('nothing listens in the clear but epmd, and the cluster port takes only a broker', async () => {
    const listening = await brokers.on(
      'node1',
      'ss -Hltnp | awk \'/beam|epmd/ { sub(/.*:/, "", $4); print $4 }\' | sort -un',
    );
    expect(listening.split('\n')).toEqual(['4369', '5671', '15671', '15691', '25672']);
    await brokers
      .on('node1', `docker exec ${CONTAINER} cat /secrets/broker.pem`)
      .then((pem) => writeFileSync(path('broker.pem'), pem));
    // With TLS 1.2, the handshake itself fails where the client is refused.
    const shakesHands = async (port, ...client) => {
      const target = ['-connect', `${brokers.lab.hosts[0].address}:${port}`, '-CAfile', 'orders/ca.pem'];
      const args = ['s_client', '-tls1_2', '-verify_return_error', ...target, ...client];
      return (await brokers.lab.exec('openssl', args, { cwd: path(), input: '' })).exitCode === 0;
    };
    const showing = (certificate, key) => ['-cert', certificate, '-cert_chain', certificate, '-key', key];
    for (const port of [5671, 15_671, 15_691]) expect(await shakesHands(port), String(port)).toBe(true);
    expect(await shakesHands(25_672, ...showing('broker.pem', 'broker.pem'))).toBe(true);
    expect(await shakesHands(25_672)).toBe(false);
    expect(await shakesHands(25_672, ...showing('orders/certificate.pem', 'orders/key.pem'))).toBe(false);
  });

  test('credentials are private, and pika connects with either kind', async () => {
    expect(statSync(path('orders')).mode & 0o777).toBe(0o700);
    for (const file of readdirSync(path('orders'))) expect(statSync(path('orders', file)).mode & 0o777).toBe(0o600);
    expect(await pika('orders')).toBe('received hello');
    expect(await pika('billing')).toBe('received hello');
    const { pkcs12_password } = brokers.read('billing/connection.json');
    const opened = await execa`openssl pkcs12 -in ${path('billing/client.p12')} -nodes -passin pass:${pkcs12_password}`;
    expect(opened.stdout).toContain(readFileSync(path('billing/key.pem'), 'utf8').trim());
  });

  test("pika is refused on another's virtual host, beyond its permissions, and with another CA's certificate", async () => {
    expect(await pika('orders', ODD_HOST)).toMatch(/NOT_ALLOWED - access to vhost/);
    expect(await pika('billing', 'shop')).toMatch(/NOT_ALLOWED - access to vhost/);
    expect(await pika('orders', '', 'payroll')).toMatch(/ACCESS_REFUSED - configure access to queue/);
    cpSync(path('billing'), path('stranger'), { recursive: true });
    const { certificate, key } = await issueCertificate(await createCa('Another CA', 3600), ['app-billing'], 3600);
    writeFileSync(path('stranger/certificate.pem'), certificate);
    writeFileSync(path('stranger/key.pem'), key);
    expect(await pika('stranger')).toMatch(/^refused/);
    expect(await brokers.on('node1', `docker logs ${CONTAINER} 2>&1`)).toMatch(
      /ALERT: Fatal - (Unknown CA|Bad Certificate)/,
    );
  });

  test('pika is refused once its login is revoked', async () => {
    const { lease } = JSON.parse(await brokers.succeeds('credentials', 'orders', '--json'));
    expect(await pika('credentials/orders')).toBe('received hello');
    await brokers.vault(['lease', 'revoke', '-sync', lease]);
    expect(await pika('credentials/orders')).toMatch(/ACCESS_REFUSED - Login was refused/);
  });

  test('rotate changes the password in both places, and the engine goes on', async () => {
    const old = await brokers.saveLogin();
    expect(await brokers.succeeds('rotate')).not.toContain('interrupted');
    const { password } = await brokers.saveLogin();
    expect((await brokers.vault(['read', 'secret/data/rabbitmq/admin'])).data).toEqual({
      username: 'admin',
      password,
      made_by: 'warrenctl',
    });
    expect((await brokers.management('GET', 'whoami')).body.tags).toEqual(['administrator']);
    expect((await brokers.management('GET', 'whoami', undefined, old)).status).toBe(401);
    expect((await brokers.vault(['read', 'rabbitmq-orders/creds/orders'])).username).toMatch(/^app-orders\./);
  });

  test.for(['before', 'after'])(
    'a rotation that died %s the broker took the password is finished by the next',
    async (when) => {
      const { data } = await brokers.vault(['read', 'secret/data/rabbitmq/admin']);
      const next = `next-password-${when}`;
      await brokers.vault(['write', 'secret/data/rabbitmq/admin', '-'], { data: { ...data, next_password: next } });
      if (when === 'after') await brokers.management('PUT', 'users/admin', { password: next, tags: 'administrator' });
      expect(await brokers.succeeds('credentials')).toContain(when === 'after' ? next : data.password);
      expect(await brokers.succeeds('rotate')).toContain('Finished an interrupted');
      expect((await brokers.saveLogin()).password).toBe(next);
      expect((await brokers.management('GET', 'whoami')).status).toBe(200);
    },
  );

  test('verify finds each thing that was broken, and apply mends it', async () => {
    await brokers.management('DELETE', `vhosts/${encodeURIComponent(ODD_HOST)}`);
    await brokers.management('PUT', 'users/app-ghost', { password_hash: '', tags: 'warrenctl' });
    await brokers.vault(['write', 'rabbitmq-orders/roles/orders', '-'], {
      tags: 'warrenctl',
      vhosts: JSON.stringify({ shop: EVERYTHING }),
    });
    const { policy } = await brokers.vault(['read', 'sys/policies/acl/rabbitmq-app-orders']);
    await brokers.vault(['write', 'sys/policies/acl/rabbitmq-app-orders', '-'], {
      policy: `${policy}path "secret/*" { capabilities = ["read"] }`,
    });
    await brokers.vault(['write', 'pki_int/roles/rabbit-app-billing', 'allow_any_name=true', 'ttl=1h']);
    const found = Object.fromEntries(
      (await brokers.findings()).map(({ id, subject, was }) => [`${id} ${subject}`, was]),
    );
    expect(found).toEqual({
      'rabbitmq.virtual-hosts rabbitmq': `missing ${ODD_HOST}`,
      'rabbitmq.former-applications rabbitmq': 'left with RabbitMQ user app-ghost',
      'rabbitmq.application-login application billing': expect.stringContaining('refused'),
      'rabbitmq.application-permissions application billing': expect.stringContaining('"permissions":{}'),
      'rabbitmq.application-permissions application orders': expect.stringContaining('"configure":".*"'),
      'rabbitmq.application-policy application billing': "allowed a certificate in another user's name",
      'rabbitmq.application-policy application orders': expect.stringContaining('secret/data/rabbitmq/admin'),
    });
    await brokers.apply();
    await brokers.succeeds('plan', 'rabbitmq', '--check');
  });

  test("verify finds a policy that reaches any other application's login, by its name or by a pattern", async () => {
    await brokers.configure({ applications: { orders, billing, third: billing } });
    await brokers.apply('--no-verify');
    for (const path of ['pki_int/issue/rabbit-app-third', 'pki_int/issue/rabbit-app-th*']) {
      await brokers.vault(['write', 'sys/policies/acl/rabbitmq-app-orders', '-'], {
        policy: `path "${path}" { capabilities = ["update"] }`,
      });
      expect((await brokers.findings()).map(({ was }) => was)).toContain('allowed pki_int/issue/rabbit-app-third');
    }
  });

  test('a change of permissions reaches a login that is in use', async () => {
    const narrowed = { ...orders, permissions: { shop: { read: OWN.read } } };
    await brokers.configure({ applications: { orders: narrowed, billing } });
    await brokers.apply('--no-verify');
    expect(await pika('orders')).toMatch(/ACCESS_REFUSED - (configure|write) access/);
  });

  test('an application that is taken out loses its access, and its virtual host stays', async () => {
    await brokers.management('PUT', 'users/app-foreign', { password: 'their-own', tags: '' });
    await brokers.configure({ virtual_hosts: [], applications: {} });
    const plan = await brokers.succeeds('plan', 'rabbitmq');
    for (const gone of [
      'policy rabbitmq-app-orders',
      'mount rabbitmq-orders',
      'user app-billing',
      'role rabbit-app-billing',
    ])
      expect(plan).toContain(gone);
    await brokers.apply('--no-verify');
    expect(await pika('orders')).toMatch(/ACCESS_REFUSED - Login was refused/);
    expect(await pika('billing')).toMatch(/ACCESS_REFUSED - Login was refused/);
    expect(await users()).toEqual(['admin', 'app-foreign']);
    expect(await brokers.vault(['policy', 'list'])).not.toContain('rabbitmq-app-');
    expect(await brokers.vault(['secrets', 'list'])).not.toHaveProperty(['rabbitmq-orders/']);
    expect((await brokers.management('GET', 'vhosts/shop')).status).toBe(200);
  });

  test("another's user is not taken over", async () => {
    await brokers.configure({ applications: { foreign: { login: 'certificate', permissions: {} } } });
    expect(await brokers.fails('apply', 'rabbitmq', '--yes')).toContain('app-foreign that warrenctl did not make');
  });

  test('only a purge removes the virtual hosts', async () => {
    await brokers.configure({ applications: { orders: { permissions: { '/': EVERYTHING } } } });
    await brokers.apply('--no-verify');
    await brokers.succeeds('credentials', 'orders');
    const removed = async (...options) =>
      JSON.parse(await brokers.succeeds('destroy', 'rabbitmq', '--yes', '--json', ...options))
        .changes.map(({ note }) => note)
        .join('\n');
    const purged = await removed('--purge');
    expect(purged).toMatch(/shop.*with every message/);
    expect(purged).toContain('Vault mount rabbitmq-orders');
    expect(await removed()).toBe('');
  });
});
