// The operator's half of a plan, for a test that supplies what the host's sh library reports.
import { selectComponents } from '../../src/components/index.ts';
import { parseConfig } from '../../src/project/load.ts';
import { buildBatch } from '../../src/engine/batch.ts';
import { isHostPhase } from '../../src/engine/component.ts';
import { observeBatches } from '../../src/engine/observe.ts';
import { offlineStack } from '../../src/engine/stack.ts';

/** The whole stack on one host. */
export function configWith(sections) {
  return parseConfig({
    version: 1,
    name: 'demo',
    hosts: { node1: { address: '192.0.2.1', platform: 'ubuntu-24.04', roles: ['server', 'worker'] } },
    consul: {},
    dns: {},
    vault: {},
    pki: { domain: 'example.internal' },
    nomad: {},
    rabbitmq: {},
    ...sections,
  });
}

export function stateWith(values = {}) {
  return {
    get: (key) => values[key],
    ensure: (key, make) => (values[key] ??= make()),
    entries: () => Object.entries(values),
  };
}

/** The changes and obstacles that come of a host's reports, each as action, kind, name and detail. */
export async function planOfHost(config, name, reports, { state = stateWith(), forcesVersion = false } = {}) {
  const stack = offlineStack(config);
  const [component] = selectComponents(config, [name]);
  const resources = component
    .phases(stack)
    .filter((phase) => isHostPhase(phase) && phase.hosts.length > 0)
    .flatMap((phase) => phase.resources(stack.hosts[0]))
    // Keys and certificates take a live cluster to make.
    .map((each) => ({ ...each, files: each.files?.filter(({ content }) => typeof content !== 'function') }));
  const output = `${reports.map((report) => `${report.join('\t')}\n`).join('')}==\n`;
  const run = { state, forcesVersion, connection: async () => ({ run: async () => output }) };
  const { changes, obstacles } = await observeBatches(run, 'node1', [await buildBatch(run, component, resources)]);
  return { changes: changes[0], obstacles };
}
