// What examples/team.yaml declares, without a cluster.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse as parseHcl } from '@cdktf/hcl2json';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { asBlocks, hostSettings } from '../../src/config/host-settings.ts';
import { jobBlocks } from '../../src/operations/credentials.ts';
import { render } from '../../src/operations/render.ts';
import { readPlan, requireSamePlan, savedPlan, writePlan } from '../../src/operations/saved-plan.ts';
import { loadAccess } from '../../src/operations/visit/access-file.ts';
import { parseConfig } from '../../src/project/load.ts';
import { openState } from '../../src/state/state.ts';
import { warrenctl } from '../support/cli.ts';
import { scratchFolder } from '../support/scratch.ts';

/** The example, once the given dotted keys are set. */
function teamWith(changes = {}) {
  const config = parse(readFileSync('examples/team.yaml', 'utf8'));
  for (const [key, value] of Object.entries(changes)) {
    const path = key.split('.');
    path.slice(0, -1).reduce((section, step) => (section[step] ??= {}), config)[path.at(-1)] = value;
  }
  return { config: parseConfig(config), stateFolder: '/nowhere/.warren' };
}

test.for([
  [{ 'access.support.namespaces': ['default'] }, 'is only for a deployer'],
  [{ 'access.pipeline.namespaces': [] }, 'access.pipeline needs namespaces'],
  [{ 'access.pipeline.namespaces': ['*'] }, 'lower-case letters'],
  [{ 'vault.external': { address: 'https://a.example' } }, 'access cannot go with an external vault'],
  ...['*', '+/admin', 'web/../rabbitmq/admin', 'r*', 'web/"x'].map((path) => [
    { 'jobs.web.secrets': [path] },
    'should be a path such as',
  ]),
  [{ 'jobs.web.secrets': ['rabbitmq/*'] }, "is rabbitmq/*, which is the stack's own"],
  ...['root', 'rabbitmq', 'warrenctl-operator', 'rabbitmq-app-invoices'].map((name) => [
    { 'jobs.web.policies': [name] },
    "the stack's own",
  ]),
  [{ 'jobs.web.policies': ['RabbitMQ'] }, 'lower-case'],
  ...['vault', 'nomad', 'rabbitmq-management'].map((name) => [{ 'jobs.web.services': [name] }, "the stack's own"]),
  [{ 'jobs.rabbitmq': {} }, "is the brokers' job"],
  [{ 'jobs.other.services': ['web'] }, 'is web, which the job web has too'],
  [{ 'jobs.other.certificate': { names: ['web.example.internal'] } }, 'which the job web has too'],
  [{ 'jobs.other.certificate': { names: ['web.service.consul'] } }, "not one of this job's services"],
  [{ 'jobs.other.certificate': {} }, 'needs names'],
  ...Object.entries({
    'rabbitmq.example.internal': "in the brokers' certificates",
    'node1.example.internal': "in the brokers' certificates",
    'node1.node.consul': "in Consul's domain",
    'rabbitmq-client.example.internal': "in the applications' certificates",
    'app-checkout': 'the CA is valid only for',
    '*.example.internal': 'should be a lower-case DNS name',
  }).map(([name, words]) => [{ 'jobs.web.certificate.names': [name] }, words]),
  [
    { 'rabbitmq.applications.checkout.namespace': undefined },
    'has its job web in the namespace messaging, and jobs.web is in default',
  ],
  ...['/var/lib/rabbitmq-data/x', '/var/lib', '/etc', '/var/lib/nomad/'].map((path) => [
    { 'hosts.node3.nomad.volumes.uploads.path': path },
    "the stack's own",
  ]),
  ...['/', 'srv', '/srv/../var/lib/vault', '/var//lib'].map((path) => [
    { 'hosts.node3.nomad.volumes.uploads.path': path },
    'should be an absolute path',
  ]),
  [{ 'hosts.node3.nomad.volumes.rabbitmq': { path: '/srv/x' } }, "is the brokers' volume"],
  [{ 'hosts.node3.nomad.config': { client: { state_dir: '/x' } } }, 'must be the same on all hosts'],
  [{ 'hosts.node3.roles': ['server'] }, 'hosts.node3.nomad.class needs the role worker'],
  [{ 'hosts.node3.roles': ['worker'], 'hosts.node3.vault': {} }, 'runs no vault on that host'],
  [{ 'rabbitmq.drain_from': 'old' }, 'needs rabbitmq.definitions'],
  [
    { 'rabbitmq.plugins': [], 'rabbitmq.topology.shop.federation_upstreams.east': { remote: 'east' } },
    'should have federation',
  ],
])('%j is refused', ([changes, words]) => {
  expect(() => teamWith(changes)).toThrow(words);
});

test("a host's settings go over the section's, and reach no other host", () => {
  const { config } = teamWith({
    'consul.config': { log_level: 'warn', limits: { a: 1 } },
    'hosts.node3.consul.config.limits': { b: 2 },
  });
  expect(hostSettings(config, 'consul', 'node3').config).toEqual({ log_level: 'debug', limits: { a: 1, b: 2 } });
  expect(hostSettings(config, 'consul', 'node1').config).toEqual({ log_level: 'warn', limits: { a: 1 } });
});

test('Nomad gets each table as a block, whichever way it was written', () => {
  const blocks = { client: [{ host_volume: [{ web: [{ path: '/srv' }] }], servers: ['a'] }] };
  expect(asBlocks({ client: { host_volume: { web: { path: '/srv' } }, servers: ['a'] } })).toEqual(blocks);
  expect(asBlocks(blocks)).toEqual(blocks);
});

test("a node's text stays text", async () => {
  const [rack, path] = ['a "b" \\ %{c}', "/srv/it's here"];
  const files = render(
    teamWith({ 'hosts.node3.nomad.meta': { rack }, 'hosts.node3.nomad.volumes.uploads.path': path }),
  );
  const { client } = await parseHcl(
    'offers.hcl',
    files.find((file) => file.path.endsWith('warrenctl-offers.hcl'))!.content,
  );
  expect([client[0].meta.rack.replace('%%', '%'), client[0].host_volume.uploads[0].path]).toEqual([rack, path]);
});

test("a job's blocks have one login, and a folder for each of several applications", async () => {
  const project = teamWith({
    'rabbitmq.applications.invoices.jobs': ['web'],
    'rabbitmq.applications.invoices.namespace': 'default',
  });
  const { vault, template } = await parseHcl('blocks.hcl', jobBlocks(project, 'web'));
  expect(vault).toMatchObject([{ role: 'warrenctl-job-web' }]);
  expect(template.map(({ destination }) => destination).filter((path) => !path.endsWith('.pem'))).toEqual([
    'secrets/secrets.json',
    'local/toggles.json',
    'secrets/rabbitmq/checkout/url',
    'secrets/rabbitmq/invoices/url',
  ]);
  expect(() => jobBlocks(project, 'wbe')).toThrow('no job named wbe');
});

describe('a saved plan', () => {
  const change = { target: 'node1', action: 'update', kind: 'file', name: '/etc/a', diff: '-a\n+b\n' };
  const planOf = async (changes = {}, list = [change]) =>
    savedPlan(teamWith(changes), {}, await openState(scratchFolder(), {}), list);

  test('holds no value of the configuration, and says what has moved', async () => {
    const saved = await planOf({ 'consul.config': { encrypt: 'made-up-secret' } });
    expect(JSON.stringify(saved)).not.toContain('made-up-secret');
    expect(() => requireSamePlan(saved, { ...saved, created: 'later' })).not.toThrow();
    const now = { ...(await planOf({}, [{ ...change, diff: '-c\n+b\n' }])), state: 'save 2' };
    expect(() => requireSamePlan(saved, now)).toThrow(
      /differs in consul.config.\n.*now at save 2.\n {2}Differs: node1: update file \/etc\/a\n +-c/,
    );
  });

  test('replaces an earlier plan, and no other file', async () => {
    const [path, plan] = [join(scratchFolder(), 'shop.plan'), await planOf()];
    for (const created of ['first', 'second']) await writePlan(path, { ...plan, created });
    expect((await readPlan(path)).created).toBe('second');
    writeFileSync(path, 'version: 1');
    await expect(writePlan(path, plan)).rejects.toThrow('exists, and is no plan');
  });
});

describe('an access file', () => {
  const directory = {
    cluster: 'shop',
    role: 'viewer',
    namespaces: [],
    domain: 'consul',
    region: 'global',
    hosts: [],
    brokers: [],
    brokersCa: '',
  };
  const access = {
    format: 1,
    name: 'ann',
    expires: '2999-01-01T00:00:00.000Z',
    secret: { role_id: 'a', secret_id: 'made-up-secret' },
    ca: '',
    directory,
  };
  const saved = (content) => {
    const path = join(scratchFolder(), 'ann.access');
    writeFileSync(path, content);
    return path;
  };

  test('is read as Windows saves it', async () => {
    const text = `\uFEFF${JSON.stringify(access, null, 2).replaceAll('\n', '\r\n')}`;
    for (const encoding of ['utf8', 'utf16le'])
      expect(await loadAccess(saved(Buffer.from(text, encoding)))).toEqual(access);
  });

  test.for([
    [JSON.stringify(access).slice(0, -20), 2, 'is not an access file, or is damaged: it holds no JSON object'],
    [JSON.stringify({ ...access, secret: { role_id: 'r' } }), 2, 'secret.secret_id is missing or wrong'],
    [JSON.stringify({ ...access, expires: '2020-01-01T00:00:00+01:00' }), 1, 'expired at 2020'],
    [JSON.stringify({ ...access, format: 2 }), 2, 'is from a newer warrenctl'],
    [JSON.stringify({ ...access, expires: '2001-01-01T00:00:00.000Z' }), 1, 'The access file of ann expired at 2001'],
  ])('that cannot be used says why, and quotes nothing (%#)', async ([content, code, words]) => {
    const { stderr, exitCode } = await warrenctl(['status', '--access', saved(content)]);
    expect([exitCode, stderr.includes('made-up-secret')]).toEqual([code, false]);
    expect(stderr).toContain(words);
  });
});
