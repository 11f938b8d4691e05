import { parse } from '@cdktf/hcl2json';
import { describe, expect, test } from 'vitest';
import { render } from '../../src/operations/render.ts';
import { selectComponents } from '../../src/components/index.ts';
import { parseConfig } from '../../src/project/load.ts';
import { isHostPhase } from '../../src/engine/component.ts';
import { filesOf } from '../../src/engine/resources.ts';
import { offlineStack } from '../../src/engine/stack.ts';

const JOB = 'nomad/rabbitmq.nomad.hcl';
const IDENTITY = (audience) => [{ aud: [audience], ttl: '1h' }];

function configWith(sections) {
  const host = (last, role) => ({ address: `192.0.2.${last}`, platform: 'ubuntu-24.04', roles: [role] });
  return parseConfig({
    version: 1,
    name: 'demo',
    hosts: { server: host(1, 'server'), worker: host(2, 'worker') },
    consul: {},
    dns: {},
    vault: {},
    pki: { domain: 'example.internal' },
    nomad: {},
    rabbitmq: { nodes: 1 },
    ...sections,
  });
}

/** A rendered file, parsed. */
function rendered(sections, path) {
  const files = render({ config: configWith(sections), stateFolder: '' });
  return parse(path, files.find((file) => file.path === path).content);
}

function phases(sections) {
  const stack = offlineStack(configWith(sections));
  const all = selectComponents(stack.config).flatMap((component) => component.phases(stack));
  return { stack, all };
}

/** What is put on the server. */
function serverResources(sections) {
  const { stack, all } = phases(sections);
  const own = (phase) => phase.hosts.filter(({ name }) => name === 'server').flatMap((host) => phase.resources(host));
  return { stack, resources: all.filter(isHostPhase).flatMap(own) };
}

/** The command that checks a service's configuration before it is put in place. */
function checkOf(sections, service) {
  return serverResources(sections).resources.find(({ kind, name }) => kind === 'service' && name === service).check;
}

/** A server's file of secrets, parsed. Each secret is the name that the state keeps it under. */
async function secrets(sections, program) {
  const { stack, resources } = serverResources(sections);
  const file = filesOf(resources).find(({ path }) => path === `/etc/${program}.d/secrets.hcl`);
  const state = { get: (key) => key, ensure: (key) => key };
  return parse(file.path, await file.content({ config: stack.config, state }));
}

/** What is made through the APIs. */
function apiResources(sections) {
  return phases(sections)
    .all.filter((phase) => !isHostPhase(phase))
    .flatMap(({ resources }) => resources.map(({ kind, name }) => `${kind} ${name}`));
}

describe('Consul', () => {
  const agent = (version) => rendered({ consul: { version } }, 'hosts/server/etc/consul.d/consul.hcl');

  test.each([
    ['1.8.19', true, undefined],
    ['1.9.0', undefined, [{ enabled: true }]],
    ['2.0.3', undefined, [{ enabled: true }]],
  ])('%s turns on its UI', async (version, ui, block) => {
    const found = await agent(version);
    expect([found.ui, found.ui_config]).toEqual([ui, block]);
  });

  const files = {
    ca_file: '/etc/consul.d/tls/ca.pem',
    cert_file: '/etc/consul.d/tls/cert.pem',
    key_file: '/etc/consul.d/tls/key.pem',
    verify_incoming: true,
    verify_outgoing: true,
  };

  test.each(['1.8.1', '1.11.11'])('%s has its TLS settings at the top', async (version) => {
    const found = await agent(version);
    expect(found).toMatchObject({ ...files, verify_server_hostname: true });
    expect(found.tls).toBeUndefined();
  });

  test.each(['1.12.0', '2.0.3'])('%s has them in a block', async (version) => {
    const found = await agent(version);
    expect(found.tls).toEqual([{ defaults: [files], internal_rpc: [{ verify_server_hostname: true }] }]);
    expect(Object.keys(found).filter((key) => /^verify_|_file$/.test(key))).toEqual([]);
  });

  test.each([
    ['1.16.7', 'default'],
    ['1.17.0', 'dns'],
    ['2.0.3', 'dns'],
  ])('%s answers DNS with its %s token', async (version, key) => {
    const tokens = [{ agent: 'consul/tokens/agent-server', [key]: 'consul/tokens/dns' }];
    expect((await secrets({ consul: { version } }, 'consul')).acl).toEqual([{ tokens }]);
  });
});

describe('Vault and OpenBao', () => {
  const audit = { file: { file: [{ options: [{ file_path: expect.stringMatching(/^\/var\/log\//) }] }] } };

  test.each([
    ['vault', '1.11.0', { disable_mlock: true }, true, false],
    ['vault', '2.0.4', { disable_mlock: true }, true, false],
    ['openbao', '2.3.1', {}, true, false],
    ['openbao', '2.3.2', { unsafe_allow_api_audit_creation: true }, true, false],
    ['openbao', '2.4.0', { audit }, false, true],
    ['openbao', '2.5.0', { audit, disable_standby_reads: true }, false, true],
    ['openbao', '2.6.2', { audit, disable_standby_reads: true }, false, true],
  ])('%s %s', async (distribution, version, settings, auditsByApi, validates) => {
    const sections = { vault: { distribution, version } };
    expect(await rendered(sections, 'hosts/server/etc/vault.d/vault.hcl')).toEqual({ ui: true, ...settings });
    expect(apiResources(sections).some((name) => name.startsWith('Vault audit log'))).toBe(auditsByApi);
    expect(checkOf(sections, 'vault')?.includes('operator validate-config') ?? false).toBe(validates);
  });
});

describe("Nomad's agents", () => {
  const agent = (version, host) => rendered({ nomad: { version } }, `hosts/${host}/etc/nomad.d/nomad.hcl`);
  const vault = { enabled: true, address: 'https://vault.service.consul:8200', ca_file: '/etc/nomad.d/tls/ca.pem' };
  const consul = { address: '127.0.0.1:8500' };
  const retry = [{ attempts: 0, max_backoff: '15s' }];

  test.each([
    ['1.2.16', undefined, false],
    ['1.3.0', [{ vault_retry: retry, consul_retry: retry }], true],
    ['2.0.5', [{ vault_retry: retry, consul_retry: retry }], true],
  ])('%s: retries of templates, and the check of the configuration', async (version, template, validates) => {
    expect((await agent(version, 'worker')).client[0].template).toEqual(template);
    expect(checkOf({ nomad: { version } }, 'nomad')?.includes('config validate') ?? false).toBe(validates);
  });

  test.each(['1.1.0', '1.6.10'])('%s hands out tokens', async (version) => {
    const server = await agent(version, 'server');
    expect(server.vault).toEqual([{ ...vault, create_from_role: 'nomad-cluster', allow_unauthenticated: false }]);
    expect(server.consul).toEqual([consul]);
    expect(server.tls[0].verify_https_client).toBe(true);
    expect((await secrets({ nomad: { version } }, 'nomad')).vault).toEqual([{ token: 'nomad/vault-token' }]);
    const made = apiResources({ nomad: { version } });
    expect(made).toContain('Vault role auth/token/roles/nomad-cluster');
    expect(made.filter((name) => /jwt-nomad|auth method|signing key/.test(name))).toEqual([]);
  });

  test.each(['1.7.0', '1.10.0', '2.0.5'])('%s signs identities', async (version) => {
    const server = await agent(version, 'server');
    expect(server.vault).toEqual([{ ...vault, default_identity: IDENTITY('vault.io') }]);
    expect(server.consul).toEqual([
      { ...consul, service_identity: IDENTITY('consul.io'), task_identity: IDENTITY('consul.io') },
    ]);
    expect(server.tls[0]).toMatchObject({ verify_https_client: false, verify_server_hostname: true });
    expect(await secrets({ nomad: { version } }, 'nomad')).toEqual({
      consul: [{ token: 'consul/tokens/nomad-server' }],
      server: [{ encrypt: 'nomad/gossip-key' }],
    });
    const made = apiResources({ nomad: { version } });
    const needed = [
      'Nomad signing key',
      'Consul auth method nomad-workloads',
      'Vault role auth/jwt-nomad/role/rabbitmq',
    ];
    expect(made).toEqual(expect.arrayContaining(needed));
    expect(made).not.toContain('Vault role auth/token/roles/nomad-cluster');
  });

  test.each(['1.6.10', '1.7.0', '2.0.5'])('a client of %s is told only where Consul and Vault are', async (version) => {
    const worker = await agent(version, 'worker');
    expect([worker.consul, worker.vault]).toEqual([[consul], [vault]]);
  });
});

describe("the brokers' job", () => {
  const group = async (sections) => (await rendered(sections, JOB)).job.rabbitmq[0].group.broker[0];
  const task = async (sections) => Object.values((await group(sections)).task)[0][0];
  const disconnect = [{ lost_after: '720h', replace: false, reconcile: 'keep_original' }];

  test.each([
    ['1.2.16', undefined, undefined],
    ['1.3.0', '720h', undefined],
    ['1.7.7', '720h', undefined],
    ['1.8.0', undefined, disconnect],
    ['2.0.5', undefined, disconnect],
  ])('on Nomad %s, while its agent is away', async (version, setting, block) => {
    const found = await group({ nomad: { version } });
    expect([found.max_client_disconnect, found.disconnect]).toEqual([setting, block]);
  });

  test.each([
    ['1.3.2', []],
    ['1.3.3', ['secrets/broker.pem', 'secrets/erlang.cookie', 'secrets/conf.d/secrets.conf']],
    ['2.0.5', ['secrets/broker.pem', 'secrets/erlang.cookie', 'secrets/conf.d/secrets.conf']],
  ])("on Nomad %s gives the broker's user %j", async (version, destinations) => {
    const owned = (await task({ nomad: { version } })).template.filter((file) => 'uid' in file || 'perms' in file);
    expect(owned).toMatchObject(
      destinations.map((destination) => ({ destination, uid: 999, gid: 999, perms: '0400' })),
    );
  });

  const identity = [{ name: 'vault_default', aud: ['vault.io'], ttl: '1h' }];

  test.each([
    ['1.6.10', { policies: ['rabbitmq'] }, undefined],
    ['1.7.0', { role: 'rabbitmq' }, identity],
    ['2.0.5', { role: 'rabbitmq' }, identity],
  ])('on Nomad %s asks Vault for %j', async (version, access, block) => {
    const found = await task({ nomad: { version } });
    expect([found.vault, found.identity]).toEqual([[{ ...access, env: false, change_mode: 'noop' }], block]);
  });

  test.each([
    ['rabbitmq:4.2.10-management', true],
    ['rabbitmq:4.3.0-management', false],
  ])('with %s sets how partitions are handled: %s', async (image, isSet) => {
    const { template } = await task({ rabbitmq: { nodes: 1, image } });
    const { data } = template.find(({ destination }) => destination === 'local/rabbitmq.conf');
    expect(data.includes('cluster_partition_handling = pause_minority')).toBe(isSet);
  });
});

test.each([
  ['1.15.9', undefined],
  ['1.16.0', '87600h'],
  ['2.0.3', '87600h'],
])('a server of Consul %s may have been off for %s', async (version, age) => {
  const settings = (host) => rendered({ consul: { version } }, `hosts/${host}/etc/consul.d/consul.hcl`);
  expect((await settings('server')).server_rejoin_age_max).toBe(age);
  expect((await settings('worker')).server_rejoin_age_max).toBeUndefined();
});
