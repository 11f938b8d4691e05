// What an edit of each key does to a live cluster: nothing is restarted, a program rolls, or it is refused.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { selectComponents } from '../../src/components/index.ts';
import { stackDomains } from '../../src/components/pki/names.ts';
import { decideHosts } from '../../src/components/rabbitmq/job/placement-rules.ts';
import { noStrays } from '../../src/components/agent/checks.ts';
import { jsonSchema } from '../../scripts/json-schema.ts';
import { parseConfig } from '../../src/project/load.ts';
import { isHostPhase } from '../../src/engine/component.ts';
import { identityEdits } from '../../src/engine/identity.ts';
import { filesOf } from '../../src/engine/resources.ts';
import { offlineStack } from '../../src/engine/stack.ts';
import { isPermitted } from '../../src/crypto/limits.ts';
import { planWith } from '../support/host-library.ts';
import { scratchFolder } from '../support/scratch.ts';

const host = (last, ...roles) => ({ address: `192.0.2.${last}`, platform: 'ubuntu-24.04', roles });
const BASE = {
  version: 1,
  name: 'shop',
  hosts: { a: host(1, 'server', 'worker'), b: host(2, 'server', 'worker'), c: host(3, 'server'), d: host(4, 'worker') },
  consul: {},
  dns: {},
  vault: {},
  pki: { domain: 'example.internal' },
  nomad: {},
  rabbitmq: { nodes: 2, image: 'rabbitmq:4.2.9', applications: { app: { permissions: { '/': {} } } } },
};
const ADDRESS = 'https://other.example';
const RECIPIENT = 'age1pl6evke4jfpy5qcv52qzre55hyhs8e3n77kvuyll6qjt5khdeszs7qvjp2';
const FINGERPRINT = 'A'.repeat(40);
const OWN_ROOT = { 'pki.root': { certificate: '/root.pem', key: '/root.key' } };
const DNS_ALONE = { consul: undefined, vault: undefined, pki: undefined, nomad: undefined, rabbitmq: undefined };
const TOPOLOGY = {
  'rabbitmq.plugins': ['shovel', 'federation'],
  'rabbitmq.topology./': {
    exchanges: { e: {} },
    queues: { q: {}, second: {}, third: {} },
    policies: { p: { pattern: '.', definition: { 'max-length': 5 } } },
    operator_policies: { p: { pattern: '.', definition: { 'max-length': 5 } } },
    federation_upstreams: { u: { remote: 'old' } },
    shovels: {
      queues: { from: { queue: 'q' }, to: { queue: 'second' } },
      exchanges: { from: { exchange: 'e', routing_key: 'key' }, to: { exchange: 'amq.direct' } },
    },
  },
};
const external = (name) => ({ [`${name}.external`]: { address: 'https://first.example' } });

function ownTemplates() {
  const folder = scratchFolder();
  mkdirSync(join(folder, 'vault'));
  writeFileSync(join(folder, 'vault/vault.hcl.hbs'), 'ui = false\n');
  return folder;
}

/** The key, its new value, the effect, and what the cluster has beyond BASE. `rolls` names what restarts. */
const ROWS = [
  ['version', 2, 'invalid'],
  ['name', 'store', 'rolls rabbitmq'],
  ['datacenter', 'dc2', 'refused'],
  ['firewall', 'ufw', 'free'],
  ['templates', ownTemplates, 'rolls vault'],
  ['monitoring', {}, 'rolls consul nomad vault'],
  ['monitoring.allow_from', ['192.0.2.99'], 'free', { monitoring: {} }],
  ...Object.entries({ every: '1h', keep: 3, command: 'true', recipients: [RECIPIENT, RECIPIENT] }).map(
    ([key, value]) => [`backups.${key}`, value, 'free', { backups: { recipients: [RECIPIENT] } }],
  ),
  ['hosts.a.nomad.class', 'storage', 'rolls nomad'],
  ['hosts.a.nomad.meta', { rack: 'r2' }, 'rolls nomad'],
  ...[
    ['path', '/srv/other', 'rolls nomad'],
    ['owner', '1:1', 'free'],
    ['read_only', true, 'rolls nomad'],
  ].map(([key, ...rest]) => [
    `hosts.a.nomad.volumes.v.${key}`,
    ...rest,
    { 'hosts.a.nomad.volumes.v': { path: '/srv/v' } },
  ]),
  ...Object.entries({
    namespace: 'shop',
    secrets: ['web/*'],
    'certificate.names': ['web.example.internal'],
    'certificate.ttl': '1h',
    services: ['www'],
    policies: ['mine'],
  }).map(([key, value]) => [`jobs.web.${key}`, value, 'free', { 'jobs.web': { services: ['web'], certificate: {} } }]),
  ['access.ann.role', 'admin', 'free', { 'access.ann': { role: 'viewer' } }],
  ['access.ann.ttl', '1d', 'free', { 'access.ann': { role: 'viewer' } }],
  ['access.ann.namespaces', ['shop'], 'free', { 'access.ann': { role: 'deployer', namespaces: ['web'] } }],
  ...Object.entries({ import_users: true, drain_from: 'old' }).map(([key, value]) => [
    `rabbitmq.${key}`,
    value,
    'free',
    { 'rabbitmq.definitions': 'test/fixtures/definitions.json', 'rabbitmq.plugins': ['shovel'] },
  ]),
  ['ssh.user', 'ops', 'free'],
  ['ssh.port', 2222, 'free'],
  ['ssh.identity_file', '/key', 'free'],
  ['ssh.config_file', '/config', 'free'],
  ['ssh.accept_new_host_keys', true, 'free'],
  ['ssh.parallel', 2, 'free'],
  ['hosts', { ...BASE.hosts, e: host(5, 'server', 'worker') }, 'free'],
  ['hosts', { ...BASE.hosts, d: undefined, e: BASE.hosts.d }, 'refused'],
  ['hosts.a.address', '192.0.2.9', 'rolls consul nomad vault'],
  ['hosts.a.address', 'a.example', 'free', { 'hosts.a.advertise': '192.0.2.1' }],
  ['hosts.a.advertise', '192.0.2.9', 'rolls consul nomad vault'],
  ['hosts.a.platform', 'ubuntu-22.04', 'free'],
  ['hosts.c.roles', ['server', 'worker'], 'rolls nomad'],
  ['hosts.c.roles', ['worker'], 'shrinks'],
  ['hosts.b.roles', ['server'], 'shrinks'],
  ['hosts.a.ssh.user', 'ops', 'free'],
  ['hosts.a.ssh.port', 2222, 'free'],
  ['hosts.a.ssh.identity_file', '/key', 'free'],
  ['downloads.mirror', ADDRESS, 'free'],
  ['downloads.fingerprints.hashicorp', FINGERPRINT, 'free'],
  ['downloads.fingerprints.openbao', FINGERPRINT, 'free'],
  ['state.folder', 'elsewhere', 'free'],
  ['state.passphrase', true, 'free'],
  ['state.recipients', [`age1${'q'.repeat(58)}`], 'free'],

  ...['consul', 'vault', 'nomad'].flatMap((name) => [
    [`${name}.version`, '2.1.0', `rolls ${name}`],
    [`${name}.binary`, '/program', `rolls ${name}`],
    [`${name}.external`, { address: ADDRESS }, 'refused'],
    [`${name}.external`, undefined, 'refused', external(name)],
    [`${name}.external.address`, ADDRESS, name === 'vault' ? 'rolls nomad' : 'free', external(name)],
    [`${name}.config`, { log_level: 'debug' }, `rolls ${name}`],
    [`${name}.allow_files`, ['mine.hcl'], `rolls ${name}`],
    [`hosts.a.${name}.config`, { log_level: 'debug' }, `rolls ${name}`],
    [`hosts.a.${name}.allow_files`, ['mine.hcl'], `rolls ${name}`],
  ]),

  ['consul.domain', 'other', 'refused'],
  ['consul.dns_port', 8653, 'rolls consul'],
  ['consul.toggles', { beta: true }, 'free'],
  ['consul.config', { primary_datacenter: 'dc1' }, 'rolls consul'],
  ...['datacenter', 'primary_datacenter', 'domain', 'data_dir', 'node_name', 'node_id'].map((key) => [
    'consul.config',
    { [key]: 'other' },
    'refused',
  ]),
  ['consul.config', { server: false }, 'refused'],

  ['dns.method', 'unbound', 'free'],
  ['dns.upstreams', ['192.0.2.53'], 'free'],
  ['dns.domain', 'other', 'free', DNS_ALONE],
  ['dns.port', 8653, 'free', DNS_ALONE],
  ['dns.reverse', ['10.0.0.0/8'], 'free'],
  ['dns.docker', false, 'free'],
  ['dns.probe_name', 'www.example', 'free'],

  ['vault.distribution', 'openbao', 'refused'],
  ['vault.seal', { awskms: { kms_key_id: 'a' } }, 'refused'],
  ['vault.seal', { awskms: { kms_key_id: 'b' } }, 'rolls vault', { 'vault.seal': { awskms: { kms_key_id: 'a' } } }],
  ['vault.unseal', 'automatic', 'free'],
  ['vault.unseal', 'manual', 'free', { 'vault.unseal': 'automatic' }],
  ['vault.node_ids', { a: 'a-2' }, 'refused'],
  ['vault.config', { storage: { raft: { path: '/srv' } } }, 'refused'],
  ['vault.config', { seal: [{ transit: {} }] }, 'refused'],
  ['vault.config', { seal: { transit: { token: 'b' } } }, 'rolls vault', { 'vault.config.seal.transit.token': 'a' }],

  ['pki.domain', 'other.internal', 'refused'],
  ['pki.domain', 'mq.example.internal', 'rolls rabbitmq'],
  ['pki.permitted_domains', ['other.internal'], 'refused'],
  ['pki.permitted_domains', [], 'free', { 'pki.permitted_domains': ['other.internal'] }],
  ['pki.root_ttl', '20y', 'free'],
  ['pki.intermediate_ttl', '2y', 'free'],
  ['pki.root.certificate', '/other.pem', 'free', OWN_ROOT],
  ['pki.root.key', '/other.key', 'free', OWN_ROOT],
  ['pki.root_mount', 'other', 'refused'],
  ['pki.mount', 'other', 'rolls rabbitmq'],
  ['pki.kv_mount', 'other', 'refused'],

  ['nomad.region', 'other', 'refused'],
  ['nomad.namespace', 'other', 'refused'],
  ['nomad.bridge_networking', false, 'rolls nomad'],
  ...['datacenter', 'region', 'data_dir', 'name'].map((key) => ['nomad.config', { [key]: 'other' }, 'refused']),
  ['nomad.config', { server: { data_dir: '/srv' } }, 'refused'],
  ['nomad.config', { server: [{ authoritative_region: 'other' }] }, 'refused'],
  ['nomad.config', { client: { state_dir: '/srv' } }, 'refused'],
  ['nomad.config', { client: { host_volume: [{ rabbitmq: { path: '/srv' } }] } }, 'refused'],
  ['nomad.config', { client: { host_volume: { mine: { path: '/srv' } } } }, 'rolls nomad'],

  ['rabbitmq.nodes', 3, 'free'],
  ['rabbitmq.nodes', 1, 'shrinks'],
  ['rabbitmq.hosts', ['b', 'a'], 'free'],
  ['rabbitmq.hosts', ['a', 'd'], 'shrinks'],
  ['rabbitmq.image', 'rabbitmq:4.3.5', 'rolls rabbitmq'],
  ['rabbitmq.image_archive', '/image.tar', 'free'],
  ['rabbitmq.registry_login', true, 'free'],
  ['rabbitmq.version', '4.3.5', 'rolls rabbitmq'],
  ['rabbitmq.user', '100:101', 'rolls rabbitmq'],
  ['rabbitmq.memory', 2048, 'rolls rabbitmq'],
  ['rabbitmq.cpu', 1000, 'rolls rabbitmq'],
  ['rabbitmq.volume', 'other', 'refused'],
  ['rabbitmq.certificate_ttl', '7d', 'rolls rabbitmq'],
  ['rabbitmq.client_certificates', 'required', 'rolls rabbitmq'],
  ['rabbitmq.virtual_hosts', ['shop'], 'free'],
  ['rabbitmq.applications.app.login', 'certificate', 'free'],
  ['rabbitmq.applications.app.ttl', '1h', 'free'],
  ...['configure', 'write', 'read'].map((verb) => [`rabbitmq.applications.app.permissions./.${verb}`, '.*', 'free']),
  ...['write', 'read'].map((verb) => [
    `rabbitmq.applications.app.permissions./.topics.e.${verb}`,
    '.*',
    'free',
    TOPOLOGY,
  ]),
  ['rabbitmq.applications.app.jobs', ['app'], 'free'],
  ['rabbitmq.applications.app.namespace', 'apps', 'free', { 'rabbitmq.applications.app.jobs': ['app'] }],
  ['rabbitmq.names', ['mq.example.internal'], 'rolls rabbitmq'],
  ['rabbitmq.plugins', ['mqtt'], 'rolls rabbitmq'],
  ['rabbitmq.definitions', 'test/fixtures/definitions.json', 'free'],
  // What the brokers refuse to change in place is in topology.test.ts.
  ...Object.entries({
    'exchanges.e.type': 'topic',
    'exchanges.e.internal': true,
    'exchanges.e.arguments': { 'alternate-exchange': 'amq.fanout' },
    'exchanges.e.bindings': [{ exchange: 'amq.topic' }],
    'queues.q.type': 'classic',
    'queues.q.arguments': { 'x-max-length': 5 },
    'queues.q.bindings': [{ exchange: 'e' }],
    ...Object.fromEntries(
      ['policies', 'operator_policies'].flatMap((kind) => [
        [`${kind}.p.pattern`, '^q'],
        [`${kind}.p.definition`, { 'max-length': 6 }],
        [`${kind}.p.apply_to`, 'streams'],
        [`${kind}.p.priority`, 1],
      ]),
    ),
    'federation_upstreams.u.remote': 'other',
    'federation_upstreams.u.settings': { expires: 1000 },
    'limits.max-connections': 5,
    'limits.max-queues': 5,
    ...Object.fromEntries(
      ['from', 'to'].flatMap((end) => [
        [`shovels.queues.${end}.queue`, 'third'],
        [`shovels.exchanges.${end}.exchange`, 'amq.topic'],
        [`shovels.exchanges.${end}.routing_key`, 'other'],
        [`shovels.queues.${end}.virtual_host`, '/'],
        [`shovels.queues.${end}.remote`, 'old'],
      ]),
    ),
  }).map(([key, value]) => [`rabbitmq.topology./.${key}`, value, 'free', TOPOLOGY]),
  ['rabbitmq.config', { heartbeat: 30 }, 'rolls rabbitmq'],
  ['rabbitmq.config', { 'raft.data_dir': '/srv' }, 'refused'],
  ['rabbitmq.config', { 'cluster_formation.consul.svc': 'other' }, 'refused'],
];

const NO_MORE = {};
const made = new Map();

/** Most rows start from the same cluster, and give its hosts the same scripts. */
function once(key, make) {
  if (!made.has(key)) made.set(key, make());
  return made.get(key);
}

/** BASE with these dotted keys set, or removed with `undefined`. */
function configWith(...edits) {
  const settings = structuredClone(BASE);
  for (const [key, value] of structuredClone(edits.flatMap((edit) => Object.entries(edit)))) {
    const path = key.split('.');
    path.slice(0, -1).reduce((section, step) => (section[step] ??= {}), settings)[path.at(-1)] = value;
  }
  return parseConfig(JSON.parse(JSON.stringify(settings)));
}

/** All that the product makes of a configuration. Machines are known by their place in the list, whatever their names. */
function deploymentOf(config) {
  const stack = offlineStack(config);
  const components = selectComponents(config);
  const phases = components.flatMap((component) => component.phases(stack));
  const machines = stack.hosts.map((each) =>
    phases
      .filter((phase) => isHostPhase(phase) && phase.hosts.includes(each))
      .flatMap((phase) => phase.resources(each)),
  );
  const job = phases
    .flatMap((phase) => (isHostPhase(phase) ? [] : phase.resources))
    .find(({ id }) => id === 'rabbitmq');
  return { config, stack, components, machines, job: job?.artifact.content };
}

/** The identity that the state records, that which the hosts' files tell, and the CA's domains. */
function identityRefusals(before, after) {
  const recorded = after.components.flatMap(({ identity }) =>
    identity ? identityEdits(identity(before.config), identity(after.config)) : [],
  );
  const onHosts = before.machines.map(filesOf).flatMap((oldFiles, index) =>
    filesOf(after.machines[index] ?? []).flatMap(({ path, identity, content }) => {
      const old = oldFiles.find((file) => file.path === path);
      return old && identity ? identityEdits(identity(old.content), identity(content)) : [];
    }),
  );
  const domains = after.config.pki ? stackDomains(after.config) : [];
  return [...recorded, ...onHosts, ...domains.filter((name) => !isPermitted(name, stackDomains(before.config)))];
}

/** Runs the first server's own guard of its raft id, on the file that it had before. */
async function refusesRaftId(before, after) {
  const guard = after.machines[0].find(({ text }) => text?.includes('keep_node_id'));
  const storage = filesOf(before.machines[0]).find(({ path }) => path === '/etc/vault.d/storage.hcl');
  if (!guard || !storage) return false;
  return once(guard.text + storage.content, () => runGuard(guard, storage));
}

async function runGuard(guard, storage) {
  const folder = scratchFolder();
  writeFileSync(join(folder, 'storage.hcl'), storage.content);
  writeFileSync(join(folder, 'vault.db'), '');
  const script = guard.text.replaceAll(/\/etc\/vault\.d|\/var\/lib\/vault/g, folder);
  return (await planWith(folder, `ledger='file ${folder}/storage.hcl'\n${script}`)).includes('obstacle');
}

/** Whether a server or a broker would be dropped, which only `remove` may do. */
async function shrinks(before, { config, stack }) {
  const names = (members) => members.map(({ name }) => name);
  const cluster = { program: 'raft', peers: async () => before.stack.servers };
  try {
    await noStrays(cluster).observe({ config, stack });
    if (config.rabbitmq) decideHosts(config.rabbitmq, { candidates: names(stack.workers), current: ['a', 'b'] });
    return false;
  } catch (error) {
    expect(error.cure).toContain('warrenctl remove');
    return true;
  }
}

function restarted(before, after) {
  const restartsFor = (resources, name) => {
    const service = resources.find((each) => each.kind === 'service' && each.name === name);
    return service && JSON.stringify(service.files.filter(({ effect = 'restart' }) => effect === 'restart'));
  };
  const agents = ['consul', 'nomad', 'vault'].filter((name) =>
    before.machines.some(
      (resources, index) => restartsFor(resources, name) !== restartsFor(after.machines[index], name),
    ),
  );
  // How many brokers there are, and where, is said above the task.
  const [was, is] = [before, after].map(({ job }) => job?.slice(job.indexOf('task "')));
  return [...agents, ...(was === is ? [] : ['rabbitmq'])];
}

async function effectOf(before, after) {
  if (identityRefusals(before, after).length > 0 || (await refusesRaftId(before, after))) return 'refused';
  if (await shrinks(before, after)) return 'shrinks';
  const names = restarted(before, after);
  return names.length > 0 ? ['rolls', ...names].join(' ') : 'free';
}

test.for(ROWS)('%s set to %j: %s', async ([key, value, effect, live = NO_MORE]) => {
  const edited = () => configWith(live, { [key]: typeof value === 'function' ? value() : value });
  if (effect === 'invalid') return expect(edited).toThrow();
  const [before, after] = [once(live, () => deploymentOf(configWith(live))), edited()];
  expect(after, 'the row should change something').not.toEqual(before.config);
  expect(await effectOf(before, deploymentOf(after))).toBe(effect);
});

describe('the schema', () => {
  /** Each key with its description. `*` stands for a name of the user's choice. */
  function keysOf({ properties = {}, additionalProperties }, above = []) {
    const entries = Object.entries(additionalProperties?.properties ? { '*': additionalProperties } : properties);
    return entries.flatMap(([name, schema]) => {
      const below = keysOf(schema, [...above, name]);
      return [
        { key: [...above, name].join('.'), text: schema.description ?? '', isLeaf: below.length === 0 },
        ...below,
      ];
    });
  }
  const KEYS = keysOf(jsonSchema());
  const effectsOf = (key) => {
    const pattern = new RegExp(`^${key.replaceAll('.', '\\.').replaceAll('*', '[^.]+')}$`);
    return ROWS.filter(([name]) => pattern.test(name)).map(([, , effect]) => effect);
  };

  test('has a row for each key', () => {
    const lacking = KEYS.filter(({ key, isLeaf }) => isLeaf && effectsOf(key).length === 0).map(({ key }) => key);
    expect(lacking, 'What does an edit of these destroy, or change for good? Decide that, and add a row').toEqual([]);
  });

  test('marks the keys that are refused, and no others', () => {
    const marked = KEYS.filter(({ text }) => /fixed once/i.test(text)).map(({ key }) => key);
    const refused = KEYS.filter(({ key }) => effectsOf(key).includes('refused')).map(({ key }) => key);
    expect(marked, 'Say "Fixed once ..." in the description of each key that is refused').toEqual(refused);
  });
});

test('an edit of the datacenter is named alone, without the key that defaults to it', () => {
  const identityWith = (datacenter) => {
    const config = parseConfig({ ...BASE, datacenter });
    return selectComponents(config, ['consul'])[0].identity(config);
  };
  expect(identityEdits(identityWith('dc1'), identityWith('dc2'))).toEqual([
    'datacenter cannot change on a live cluster: it is dc1 there, and dc2 in the configuration.',
  ]);
});
