import { mkdirSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { credentials } from '../../src/operations/credentials.ts';
import { render } from '../../src/operations/render.ts';
import { isEmpty, onlyPlaces } from '../../src/components/rabbitmq/job/diff.ts';
import { forbiddenUpgrade, taggedVersion } from '../../src/components/rabbitmq/versions.ts';
import { parseConfig } from '../../src/project/load.ts';
import { scratchFolder } from '../support/scratch.ts';

const applications = {
  orders: { ttl: '1h', permissions: { shop: { read: '^orders\\.' } } },
  billing: { login: 'certificate', permissions: { '/': { write: '.*' } } },
};

function projectWith(rabbitmq) {
  const hosts = { node1: { platform: 'ubuntu-24.04', roles: ['server', 'worker'] } };
  const sections = { consul: {}, dns: {}, vault: {}, pki: { domain: 'example.internal' }, nomad: {}, rabbitmq };
  return { config: parseConfig({ version: 1, name: 'test', hosts, ...sections }), stateFolder: '/nonexistent' };
}

function rendered(rabbitmq) {
  const files = render(projectWith(rabbitmq), { components: ['rabbitmq'] });
  return Object.fromEntries(files.map(({ path, content }) => [path, content]));
}

test("an application's policy names its own paths and no other", () => {
  const files = rendered({ virtual_hosts: ['shop'], applications });
  const paths = (name) => files[`vault/policies/rabbitmq-app-${name}.hcl`].match(/(?<=^path ")[^"]+/gm);
  expect(paths('orders')).toEqual(['pki_int/issue/rabbit-app-orders', 'rabbitmq-orders/creds/orders']);
  expect(paths('billing')).toEqual(['pki_int/issue/rabbit-app-billing']);
});

test('its roles are rendered: a client certificate for one user, and a login with what it names', () => {
  const files = rendered({ virtual_hosts: ['shop'], applications });
  expect(JSON.parse(files['vault/pki_int/roles/rabbit-app-orders.json'])).toMatchObject({
    allowed_domains: ['app-orders', 'rabbitmq-client.example.internal'],
    server_flag: false,
    key_type: 'rsa',
    max_ttl: 3600,
  });
  const { vhosts } = JSON.parse(files['vault/rabbitmq-orders/roles/orders.json']);
  expect(JSON.parse(vhosts)).toEqual({ shop: { configure: '', write: '', read: '^orders\\.' } });
  expect(Object.keys(files).join()).not.toContain('rabbitmq-billing');
});

test.for([
  ['rabbitmq:4.2.10-management', '999'],
  ['rabbitmq:4.2.10-management-alpine', '100'],
])('the secrets of %s belong to user %s', ([image, uid]) => {
  const owners = rendered({ image })['nomad/rabbitmq.nomad.hcl'].match(/(?<=uid += )\d+/g);
  expect(new Set(owners)).toEqual(new Set([uid]));
});

test('a registry login is in the job only where Nomad itself must pull, and only by name', () => {
  const jobWith = (more) =>
    render(projectWith({ version: '4.3.5', ...more }), { components: ['rabbitmq'] }).find(({ path }) =>
      path.endsWith('.nomad.hcl'),
    ).content;
  expect(jobWith({ image: 'registry.example/rabbitmq:4.3.5', registry_login: true })).not.toMatch(
    /REGISTRY|rabbitmq\/registry/,
  );
  expect(jobWith({ image: 'registry.example/rabbitmq' })).not.toMatch(/REGISTRY|rabbitmq\/registry/);
  expect(jobWith({ image: 'registry.example/rabbitmq', registry_login: true })).toContain(
    'password = "${REGISTRY_PASSWORD}"',
  );
});

const reading = (read) => ({ applications: { a: { permissions: { '/': { read } } } } });

test.for([
  [{ config: { a: 'e\u0301' } }, 'NFC'],
  [{ config: { 'a..b': 1 } }, 'rabbitmq.conf key'],
  [{ registry_login: true }, 'needs rabbitmq.image'],
  [{ image_archive: 'a.tar' }, 'needs rabbitmq.image'],
  [{ image_archive: 'a.tar', image: 'own' }, 'a tag other than latest'],
  [{ image_archive: 'a.tar', image: 'own:4.3@sha256:ab' }, 'no digest'],
  [{ image_archive: 'a.tar', image: 'own:4.3', registry_login: true }, 'cannot go with image_archive'],
  [{ client_certificates: 'required', plugins: ['web_mqtt'] }, 'has web_mqtt, which rabbitmq.conf cannot make ask'],
  [{ client_certificates: 'required', plugins: ['web_stomp'] }, 'has web_stomp'],
  [{ certificate_ttl: '2m' }, 'should be 3m or more'],
  [{ virtual_hosts: ['é'.repeat(128)] }, '255 bytes'],
  [{ virtual_hosts: ['\ud800'] }, 'one line of text'],
  [reading('*'), 'should be a regular expression'],
  [reading('^(a|b'), 'should be a regular expression'],
  [{ applications: { a: { ttl: '33d', permissions: {} } } }, 'when Vault ends a login'],
  [{ applications: { ['a'.repeat(61)]: { permissions: {} } } }, "too long for a certificate's name"],
])('%j is refused', ([rabbitmq, reason]) => {
  expect(() => projectWith(rabbitmq)).toThrow(reason);
});

test.for(['(?i)^orders', '^a++$', '^{username}-.*'])("%s passes, as RabbitMQ's dialect has it", (read) => {
  expect(projectWith(reading(read)).config.rabbitmq.applications.a.permissions['/'].read).toBe(read);
});

test.for([
  ['3.13.7', '4.2.10', undefined],
  ['4.2.10', '4.2.3', undefined],
  ['4.2.10', '4.3', undefined],
  ['4.1.8', '4.3.5', 'RabbitMQ cannot go from 4.1.8 to 4.3.5 in one step: go to 4.2 first'],
  ['4.3.5', '4.2.10', 'RabbitMQ cannot go back from 4.3.5 to 4.2.10'],
])('from %s to %s', ([running, wanted, reason]) => {
  expect(forbiddenUpgrade(running, wanted)).toBe(reason);
});

test.for([
  ['registry.example:5000/rabbitmq:4.2.10-alpine@sha256:ab', '4.2.10'],
  ['registry.example:5000/rabbitmq', undefined],
  ['rabbitmq@sha256:42', undefined],
])('the version of %s is %s', ([image, version]) => {
  expect(taggedVersion(image)).toBe(version);
});

test('every change but one of count and hosts is taken to restart the brokers', () => {
  const edited = (Name, field, more = {}) => ({
    Type: 'Edited',
    Name,
    Fields: [{ Type: 'Edited', Name: field, Old: '1', New: '3' }],
    ...more,
  });
  const job = (more) => ({ Type: 'Edited', TaskGroups: [edited('broker', 'Count', more)] });
  expect(onlyPlaces(job({ Objects: [edited('Constraint', 'RTarget')] }))).toBe(true);
  expect(onlyPlaces(job({ Tasks: [edited('rabbitmq', 'KillTimeout')] }))).toBe(false);
});

test('credentials are refused, before connecting, for an unknown application or a folder in other use', async () => {
  const project = projectWith({ virtual_hosts: ['shop'], applications });
  const out = join(scratchFolder(), 'shared');
  mkdirSync(out, { mode: 0o755 });
  writeFileSync(join(out, 'key.pem'), 'their own');
  await expect(credentials(project, { application: 'order', out })).rejects.toMatchObject({
    cure: expect.stringContaining('orders'),
  });
  await expect(credentials(project, { application: 'orders', out })).rejects.toThrow('holds other files');
  await expect(credentials(project, { out: join(out, 'key.pem') })).rejects.toThrow('cannot hold credentials');
  expect([readdirSync(out), statSync(out).mode & 0o777]).toEqual([['key.pem'], 0o755]);
});

test.each([
  [{ Type: 'None' }, true],
  [{ Type: 'Edited', TaskGroups: [{ Type: 'Edited', Fields: [{ Type: 'None' }], Tasks: [{ Type: 'None' }] }] }, true],
  [{ Type: 'Edited', TaskGroups: [{ Type: 'Edited', Fields: [{ Type: 'Edited' }] }] }, false],
  [{ Type: 'Edited', TaskGroups: [{ Type: 'Edited', Objects: [{ Type: 'Added' }] }] }, false],
])("Nomad's diff %j is no change: %s", (diff, isSame) => {
  expect(isEmpty(diff)).toBe(isSame);
});
