import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { parseConfig } from '../../src/project/load.ts';

const EXTERNAL = { external: { address: 'https://a.example' } };
const RECIPIENT = `age1${'q'.repeat(58)}`;
const NO_BROKERS = { rabbitmq: undefined };

/** The faults of the cluster example once the given dotted keys are set, or removed with `undefined`. */
function faultsWith(changes) {
  const config = parse(readFileSync('examples/cluster.yaml', 'utf8'));
  for (const [key, value] of Object.entries(changes)) {
    const path = key.split('.');
    path.slice(0, -1).reduce((section, step) => (section[step] ??= {}), config)[path.at(-1)] = value;
  }
  try {
    parseConfig(config);
    return [];
  } catch (error) {
    return error.faults.map(({ key, message }) => `${key} ${message}`);
  }
}

test.each([
  [{ 'hosts.edge1.platform': 'ubunto-24.04' }, 'not a known platform. Did you mean ubuntu-24.04?'],
  [{ 'hosts.edge1.address': '192.0.2.11' }, 'hosts.edge1.address is 192.0.2.11 port 22, which node1 has too'],
  [{ 'hosts.node1.address': 'EDGE1', 'hosts.edge1.address': undefined }, 'is edge1 port 22, which node1 has too'],
  [{ 'hosts.node1.advertise': '2001:db8::1', 'hosts.node2.advertise': '2001:DB8:0::1' }, 'node2.advertise is'],
  [
    { 'hosts.edge1.roles': ['worker'] },
    "is alpine-3.23, which cannot be a server or a worker: Nomad's release needs glibc",
  ],
  [{ 'hosts.node1.platform': 'alpine-3.18' }, 'and Alpine has musl'],
  [{ 'hosts.node1.platform': 'ubuntu-16.04' }, 'needs glibc 2.27, and it has 2.23'],
  [{ 'vault.node_ids': { node1: 'node2' } }, 'vault.node_ids.node1 is node2, which another host has too'],
  [{ 'vault.unseal': 'automatic', 'vault.external': EXTERNAL.external }, 'unseal cannot be automatic with external'],
  [{ 'vault.unseal': 'automatic', 'vault.seal': { awskms: {} } }, 'vault.unseal cannot be automatic with a seal'],
  [{ 'vault.unseal': 'automatic', 'vault.config.seal': [{ awskms: {} }] }, 'cannot be automatic with a seal'],
  [{ 'consul.allow_files': ['/etc/consul.d/a.hcl'] }, "should be a file's name"],
  [{ 'pki.root_ttl': 3600 }, 'pki.root_ttl should be a duration with a unit'],
  [{ 'pki.root_ttl': '5y' }, 'pki.intermediate_ttl is 5y and would outlive the root CA'],
  [{ 'pki.intermediate_ttl': '7d' }, 'rabbitmq.certificate_ttl is 30d and would outlive its CA'],
  [{ 'rabbitmq.certificate_ttl': '5s' }, 'should be between 1m and 100y'],
  [
    { 'rabbitmq.applications.a': { login: 'certificate', ttl: '6y', permissions: {} } },
    'applications.a.ttl is 6y and would outlive',
  ],
  [{ 'pki.kv_mount': 'pki' }, 'pki.kv_mount is pki, as is pki.root_mount'],
  [{ 'pki.mount': 'sys' }, 'which Vault reserves'],
  [{ 'rabbitmq.nodes': 4 }, 'rabbitmq.nodes is 4, but only 3 hosts have the role worker'],
  [{ hosts: { a: { roles: ['server'] } } }, 'rabbitmq needs a host with the role worker'],
  [{ 'rabbitmq.hosts': ['node1', 'node2'] }, 'rabbitmq.hosts should name at least 3'],
  [{ 'rabbitmq.hosts': ['node1', 'node2', 'node1'] }, 'rabbitmq.hosts[2] names node1 a second time'],
  [{ 'rabbitmq.hosts': ['node1', 'node2', 'edge1'] }, 'is edge1, which does not have the role worker'],
  [{ 'rabbitmq.hosts': ['node1', 'node2', 'nod3'] }, 'is nod3, which is not in hosts. Did you mean node3?'],
  [{ 'rabbitmq.applications.a.permissions.shop': {} }, 'permissions.shop is not in rabbitmq.virtual_hosts'],
  [{ consul: EXTERNAL, vault: EXTERNAL, hosts: { a: {} }, ...NO_BROKERS }, 'nomad needs a host with the role server'],
  [{ consul: undefined, ...NO_BROKERS }, 'nomad needs a consul section'],
  [{ dns: undefined, ...NO_BROKERS }, 'nomad needs a dns section'],
  [{ vault: undefined, ...NO_BROKERS }, 'pki needs a vault section'],
  [{ pki: undefined }, 'rabbitmq needs a pki section'],
  [{ nomad: undefined }, 'rabbitmq needs a nomad section'],
  [{ nomad: EXTERNAL, consul: undefined }, 'rabbitmq needs a consul section'],
  [{ vault: EXTERNAL, dns: undefined }, 'rabbitmq needs a dns section'],
  [{ consul: EXTERNAL, vault: EXTERNAL, nomad: EXTERNAL, hosts: {} }, 'dns needs at least one entry in hosts'],
  [{ consul: { ...EXTERNAL, binary: 'consul' } }, 'consul.binary cannot go with external'],
  [{ nomad: { ...EXTERNAL, config: { a: 1 } } }, 'nomad.config cannot go with external'],
  [{ vault: { ...EXTERNAL, seal: { awskms: {} } } }, 'vault.seal cannot go with external'],
  [{ 'vault.seal.transit': { token: 's.abc', key_name: 'unseal' } }, 'vault.seal.transit.token is a secret'],
  [{ 'vault.external.address': 'vault:8200' }, 'should be an http or https URL'],
  [{ 'consul.version': '1.8.0' }, 'consul.version should be 1.8.1 or later'],
  [{ 'nomad.version': '1.0.18' }, 'nomad.version should be 1.1 or later'],
  [{ 'vault.version': '1.9.10' }, 'vault.version should be 1.11 or later'],
  [{ vault: { distribution: 'openbao', version: '1.15.0' } }, 'vault.version should be 2.0 or later'],
  [{ 'rabbitmq.version': '3.13.4' }, 'rabbitmq.version should be RabbitMQ 3.13.5 or later'],
  [{ 'rabbitmq.image': 'hub:5000/rabbitmq:3.12-management@sha256:99' }, 'or later, not 3.12'],
  [{ 'downloads.mirror': 'ftp://mirror' }, 'should be an http or https URL, or the path of a folder'],
  [{ state: { passphrase: true, recipients: [RECIPIENT] } }, 'state.passphrase cannot go with state.recipients'],
  ...[
    'listeners.tcp.default',
    'management.tcp.port',
    'prometheus.tcp.port',
    'default_pass',
    'loopback_users.guest',
    'cluster_formation.peer_discovery_backend',
    'ssl_options.verify',
    'ssl_options.keyfile',
  ].map((key) => [{ 'rabbitmq.config': { [key]: 1 } }, `${key}" cannot be set`.replace(/^(\w+)"/, '$1')]),
])('%o is refused', (changes, fault) => {
  expect(faultsWith(changes)).toEqual([expect.stringContaining(fault)]);
});

test.each([
  { 'hosts.edge1': { address: '192.0.2.11', ssh: { port: 2222 } } },
  { 'pki.root': { certificate: 'a', key: 'b' }, 'pki.intermediate_ttl': '20y' },
  { vault: EXTERNAL, dns: undefined, ...NO_BROKERS },
  { nomad: EXTERNAL, 'rabbitmq.nodes': 4, 'rabbitmq.hosts': ['a', 'b', 'c', 'd'] },
  { 'rabbitmq.virtual_hosts': ['shop'], 'rabbitmq.applications.a.permissions': { shop: {}, '/': {} } },
  { 'rabbitmq.config': { 'ssl_options.depth': 3, 'default_user_tags.management': true } },
  { 'hosts.edge1.roles': ['worker'], 'nomad.binary': 'nomad-musl' },
  { 'hosts.node1.platform': 'ubuntu-16.04', 'nomad.version': '1.6.5' },
  { 'rabbitmq.image': 'rabbitmq:3.13-management' },
  { 'rabbitmq.image': 'hub:2/rabbitmq@sha256:1' },
  { 'rabbitmq.image': 'own:1.0', 'rabbitmq.version': '4.2.10' },
])('%j is accepted', (changes) => {
  expect(faultsWith(changes)).toEqual([]);
});

test.each([
  { 'vault.external.address': 'https://me:hunter2@vault' },
  { 'vault.external.address': 'https://me:hunter2/x@vault' },
  { 'downloads.mirror': 'https://hunter2@mirror' },
  { 'rabbitmq.config.uri': 'amqps://me:hunter2@broker' },
  { 'state.passphrase': 'hunter2' },
  { 'state.recipients': ['AGE-SECRET-KEY-hunter2'] },
])('the secret in %j is refused and not repeated', (changes) => {
  expect(faultsWith(changes)).toEqual([expect.not.stringContaining('hunter2')]);
});
