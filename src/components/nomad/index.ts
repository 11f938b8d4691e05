import { SECTION_ONLY } from '../../config/host-settings.ts';
import { manages } from '../../config/rule.ts';
import type { Component, Phase } from '../../engine/component.ts';
import { UNSET } from '../../engine/identity.ts';
import { pick } from '../../engine/left-out.ts';
import { quorumRollout } from '../../engine/quorum.ts';
import type { ApiResource, HostResource } from '../../engine/resources.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import { noStrays } from '../agent/checks.ts';
import { ownership, ownSettings } from '../agent/identity.ts';
import { askEachServer } from '../agent/roster.ts';
import { agentSummary } from '../agent/status.ts';
import { consulPolicy, consulToken } from '../consul/acl.ts';
import { nomadBootstrap, nomadNamespaces, signingKey } from './access.ts';
import { nomadAgent, nomadRequirements } from './agent.ts';
import { nomadChecks } from './checks.ts';
import { discoverNomad, nomadCluster } from './client.ts';
import { bridgeResources, dockerResources } from './docker.ts';
import { firstRegistration } from './first-registration.ts';
import { jobNamespace, NOMAD, usesWorkloadIdentity } from './names.ts';
import { noStrayWorkers } from './removal.ts';
import { nomadMembers, nomadRosters } from './rosters.ts';
import type { NomadConfig } from './schema.ts';
import { serverTokenResources, tokenFlowResources } from './vault-tokens.ts';
import { nomadFeatures } from './versions.ts';
import { consulIdentityResources, reservedNames, vaultIdentityResources } from './workload-identity.ts';

/** The tokens that the agents start with. */
function agentAccess(stack: Stack, agents: Host[]): ApiResource[] {
  const { config, render } = stack;
  // An agent's token must be able to register the brokers' services, or to take them out.
  const names = reservedNames(stack).ofNoJob;
  const needsVaultToken = config.vault && !usesWorkloadIdentity(config);
  return [
    consulPolicy(
      'nomad',
      render('nomad/consul-policy.hcl') + render('nomad/consul-policy-reserved.hcl.hbs', { names }),
    ),
    ...agents.map(({ name }) => consulToken(`nomad-${name}`, { policies: ['nomad'], node: name })),
    // Where there is a pki section, they are made with it.
    ...(config.pki ? [] : tokenFlowResources(stack)),
    ...(needsVaultToken ? serverTokenResources() : []),
  ];
}

function managedPhases(stack: Stack, nomad: NomadConfig): Phase[] {
  const { config } = stack;
  const agents = stack.hosts.filter(({ roles }) => roles.length > 0);
  const servers = agents.filter(({ roles }) => roles.includes('server'));
  const resources = (host: Host): HostResource[] => nomadAgent(stack, nomad, host);
  return [
    {
      title: 'Docker',
      after: ['dns'],
      isSlow: true,
      hosts: agents.filter(({ roles }) => roles.includes('worker')),
      resources: (host) => [...dockerResources(stack, host), ...bridgeResources(stack, host)],
    },
    {
      title: "Nomad's tokens",
      after: ['consul: Consul access', 'vault: Vault access', 'pki: PKI'],
      resources: agentAccess(stack, agents),
    },
    { title: 'Nomad servers', hosts: servers, resources, rollout: quorumRollout(nomadCluster) },
    {
      title: 'Nomad access',
      resources: [
        nomadBootstrap(),
        noStrays(nomadCluster),
        noStrayWorkers,
        ...nomadNamespaces([jobNamespace(config)]),
        ...(usesWorkloadIdentity(config)
          ? [signingKey, ...vaultIdentityResources(stack), ...consulIdentityResources(stack)]
          : []),
        ...(nomadFeatures(nomad.version).signsNodes ? [firstRegistration(servers)] : []),
      ],
    },
    {
      title: 'Nomad clients',
      hosts: agents.filter((host) => !servers.includes(host)),
      resources,
      rollout: { inBatches: true },
    },
  ];
}

export const nomad: Component = {
  name: 'nomad',
  holdsKeys: true,
  identity: ({ datacenter, nomad: section }) => ({
    ...ownership('nomad', section),
    ...(!section?.external && { datacenter, 'nomad.region': section?.region ?? UNSET }),
    ...ownSettings('nomad', section?.config, SECTION_ONLY.nomad),
  }),
  neededByOthers: ({ nomad: section }) => pick(section, 'external', 'version', 'region', 'namespace'),
  phases(stack) {
    const section = stack.config.nomad;
    if (!section) return [];
    if (!section.external) return managedPhases(stack, section);
    return usesWorkloadIdentity(stack.config)
      ? [{ title: 'Nomad access', resources: vaultIdentityResources(stack) }]
      : [];
  },
  checks: (stack) => (stack.config.nomad ? nomadChecks(stack, stack.config.nomad) : []),
  discover: discoverNomad,
  readAhead: (run) => (manages(run.config, 'nomad') ? askEachServer(run, nomadRosters[0]) : []),
  requires: nomadRequirements,
  quorum: nomadCluster,
  members: nomadMembers,
  summary: (stack) => agentSummary(stack, 'nomad', NOMAD.port),
};
