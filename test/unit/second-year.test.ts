// What monitoring, backups and rotate do without a cluster.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { parseConfig } from '../../src/project/load.ts';
import { render, rotateKeys } from '../../src/index.ts';
import { scratchFolder } from '../support/scratch.ts';

const recipients = ['age1pl6evke4jfpy5qcv52qzre55hyhs8e3n77kvuyll6qjt5khdeszs7qvjp2'];
const STACK = { consul: {}, dns: {}, vault: {}, pki: { domain: 'example.internal' }, nomad: {}, rabbitmq: {} };
const HOSTS = { a: { address: '192.0.2.1', roles: ['server', 'worker'] }, b: { advertise: 'fd00::2' } };
const project = (sections, hosts: object = HOSTS) => ({
  config: parseConfig({ version: 1, name: 'shop', hosts, ...sections }),
  stateFolder: join(scratchFolder(), '.warren'),
});

function targets(sections) {
  const files = render(project({ ...sections, monitoring: {} }), { components: ['monitoring'] });
  expect(files.map(({ path }) => path)).toEqual(['monitoring/alerts.yml', 'monitoring/prometheus.yml']);
  const [alerts, scrapes] = files.map(({ content }) => parse(content));
  for (const { annotations } of alerts.groups[0].rules) expect(annotations.description).toMatch(/warrenctl|Free some/);
  return scrapes.scrape_configs.flatMap(({ job_name, static_configs }) =>
    static_configs.map(({ targets: [address] }) => `${job_name} ${address}`),
  );
}

test('Prometheus gets a target for each program on each of its hosts, and no platform is needed', () => {
  expect(targets({ ...STACK, backups: { recipients } })).toEqual([
    'shop-consul 192.0.2.1:8501',
    'shop-consul [fd00::2]:8501',
    'shop-certificates 192.0.2.1:8501',
    'shop-backups 192.0.2.1:8501',
    'shop-vault 192.0.2.1:8202',
    'shop-nomad 192.0.2.1:4646',
    'shop-rabbitmq 192.0.2.1:15691',
    'shop-queues 192.0.2.1:15691',
  ]);
  expect(targets({ consul: { external: { address: 'https://consul.example' } }, vault: {} })).toEqual([
    'shop-vault 192.0.2.1:8202',
  ]);
});

test.for([
  [{ consul: {}, backups: {} }, 'needs recipients'],
  [{ dns: {}, backups: { recipients } }, 'needs a consul, vault or nomad section'],
  [{ consul: {}, backups: { recipients, every: '10s' } }, 'between 1m and 31d'],
  [{ consul: {}, backups: { recipients, keep: 0 } }, 'backups.keep'],
  [{ consul: {}, backups: { recipients, command: ' ' } }, 'should be a command'],
  [{ ...STACK, monitoring: {}, rabbitmq: { applications: { monitoring: { permissions: { '/': {} } } } } }, 'Rename it'],
])('%j is refused', ([sections, said]) => {
  expect(() => project(sections)).toThrow(said);
});

test.for([STACK, { vault: {} }, { consul: {} }])(
  "the servers' backup program passes ShellCheck: %j",
  async (sections) => {
    const files = render(project({ ...sections, backups: { recipients } }), {
      components: ['backups'],
      platform: 'alpine-3.23',
    });
    const path = join(scratchFolder(), 'backup');
    writeFileSync(path, files.find((file) => file.path.endsWith('/warrenctl/backup'))!.content);
    expect((await execa({ reject: false })`shellcheck ${path}`).stdout).toBe('');
  },
);

test('rotate names what it does not know, and what the configuration lacks', async () => {
  expect(() => rotateKeys(project({}, {}), { what: ['gosip' as never] })).toThrow(
    expect.objectContaining({ cure: expect.stringContaining('gossip') }),
  );
  await expect(rotateKeys(project({}, {}), { what: ['unseal-keys'] })).rejects.toThrow('has no unseal-keys');
});
