import type { Component } from '../../engine/component.ts';
import type { Rotations } from '../../engine/lifecycle/parts.ts';
import type { ApiResource } from '../../engine/resources.ts';
import type { Stack } from '../../engine/stack.ts';
import type { Config } from '../../config/types.ts';
import { discoverNomad } from '../nomad/client.ts';
import { needsWorkloadIdentity } from '../nomad/workload-identity.ts';
import { accessChecks, containment } from './checks.ts';
import { PROBE } from './names.ts';
import { personResources } from './person.ts';
import { formerPeople } from './revoke.ts';
import type { Person } from './section.ts';
import { brokersApart, sharedResources } from './shared.ts';

const PROBER: Person = { role: 'viewer', namespaces: [], ttl: 60 };

function resourcesOf(stack: Stack): ApiResource[] {
  const declared = Object.entries(stack.config.access ?? {});
  if (declared.length === 0) return [formerPeople([])];
  const people = [...declared, [PROBE, PROBER] as const];
  return [
    needsWorkloadIdentity('access'),
    brokersApart,
    // Taking away never waits for giving.
    formerPeople(people.map(([who]) => who)),
    ...sharedResources(stack),
    ...people.flatMap(([who, person]) => personResources(stack, who, person)),
  ];
}

export const access: Component = {
  name: 'access',
  livesIn: 'vault',
  phases: (stack) => [{ title: 'Access', resources: resourcesOf(stack) }],

  checks(stack) {
    const people = Object.values(stack.config.access ?? {});
    const hasDeployer = stack.config.rabbitmq && people.some(({ role }) => role === 'deployer');
    return [...accessChecks(resourcesOf(stack), people.length > 0), ...(hasDeployer ? [containment] : [])];
  },

  discover: discoverNomad,
  summary: ({ config }) =>
    Object.keys(config.access ?? {})
      .slice(0, 1)
      .map((name) => `\`warrenctl access issue ${name} --out ${name}.access\` writes a file to log in with.`),
};

export function fileRotations({ access: people = {} }: Config): Rotations {
  const rotation = { what: 'the access files', warning: 'they must be issued again' };
  return Object.keys(people).length > 0 ? { 'agents-ca': rotation } : {};
}
