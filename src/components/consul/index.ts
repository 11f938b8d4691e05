import { manages } from '../../config/rule.ts';
import type { Component, Phase } from '../../engine/component.ts';
import { UNSET } from '../../engine/identity.ts';
import { pick } from '../../engine/left-out.ts';
import { quorumRollout } from '../../engine/quorum.ts';
import type { ApiResource } from '../../engine/resources.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import { aclBootstrap } from '../agent/acl-bootstrap.ts';
import { noStrays } from '../agent/checks.ts';
import { ownership, ownSettings } from '../agent/identity.ts';
import { withLiveVersion } from '../agent/live-version.ts';
import { askEachServer, isServer } from '../agent/roster.ts';
import { agentSummary } from '../agent/status.ts';
import { consulPolicy, consulToken } from './acl.ts';
import { consulAgent, consulRequirements } from './agent.ts';
import { consulChecks } from './checks.ts';
import { consulCluster } from './client.ts';
import { CONSUL } from './names.ts';
import { consulMembers, consulRosters } from './rosters.ts';
import type { ConsulConfig } from './schema.ts';
import { toggleResources } from './toggles.ts';

/** What is kept in a Consul that warrenctl installed goes with its data, not before. */
function keptWithData(resources: ApiResource[]): ApiResource[] {
  return resources.map((resource) => ({ ...resource, undo: undefined }));
}

function managedPhases(stack: Stack, consul: ConsulConfig): Phase[] {
  const { hosts, render } = stack;
  const resources = (host: Host): ReturnType<typeof consulAgent> => consulAgent(stack, consul, host);
  const bootstrap = `${CONSUL.binary} acl bootstrap -http-addr=127.0.0.1:${CONSUL.httpPort}`;
  return [
    { title: 'Consul servers', hosts: hosts.filter(isServer), resources, rollout: quorumRollout(consulCluster) },
    {
      title: 'Consul access',
      resources: keptWithData([
        aclBootstrap(consulCluster, bootstrap),
        noStrays(consulCluster),
        consulPolicy('dns', render('consul/policy-dns.hcl')),
        consulToken('dns', { policies: ['dns'] }),
        ...hosts.map(({ name }) => consulToken(`agent-${name}`, { node: name })),
        ...toggleResources(stack, consul),
      ]),
    },
    // Clients come after their tokens, since one that is told a token does not exist believes it for half a minute.
    {
      title: 'Consul clients',
      hosts: hosts.filter((host) => !isServer(host)),
      resources,
      rollout: { inBatches: true },
    },
  ];
}

export const consul: Component = {
  name: 'consul',
  holdsKeys: true,
  identity: ({ datacenter, consul: section }) => ({
    ...ownership('consul', section),
    'consul.domain': section?.domain ?? UNSET,
    ...(!section?.external && { datacenter }),
    ...ownSettings('consul', section?.config, ['datacenter', 'domain', 'data_dir', 'node_name', 'node_id', 'server']),
    // The datacenter whose servers hold the tokens.
    ...(!section?.external && {
      'consul.config.primary_datacenter': String(section?.config['primary_datacenter'] ?? datacenter),
    }),
  }),
  neededByOthers: ({ consul: section }) => pick(section, 'external', 'version', 'domain', 'dns_port'),
  phases(stack) {
    const section = stack.config.consul;
    if (!section) return [];
    return section.external
      ? [{ title: 'Toggles', resources: toggleResources(stack, section) }]
      : managedPhases(stack, section);
  },
  checks: (stack) => (stack.config.consul ? consulChecks(stack, stack.config.consul) : []),
  discover: async (run) =>
    run.config.consul ? { consul: await withLiveVersion(run, 'consul', run.config.consul, CONSUL.binary) } : {},
  readAhead: (run) => (manages(run.config, 'consul') ? askEachServer(run, consulRosters[0]) : []),
  requires: consulRequirements,
  quorum: consulCluster,
  members: consulMembers,
  summary: (stack) => agentSummary(stack, 'consul', CONSUL.httpsPort),
};
