import { ifAvailable } from '../../async.ts';
import type { Check } from '../../engine/component.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import { quorumChecks, reapply, unlessCertificateRequired, unlessForbidden } from '../agent/checks.ts';
import { agentClient } from '../agent/endpoints.ts';
import { dockerNodes, nomadAgentApi, nomadApi, nomadCluster, TOKEN_HEADER } from './client.ts';
import { NOMAD, usesWorkloadIdentity } from './names.ts';
import type { NomadConfig } from './schema.ts';

function workerCheck({ config }: Stack, host: Host): Check {
  const { name } = host;
  const services = config.vault ? ['consul', 'vault'] : ['consul'];
  return {
    id: 'nomad.worker',
    isVital: true,
    subject: name,
    should: `its Nomad client should be ready, with Docker, ${config.vault ? 'Consul and Vault' : 'and Consul'},`,
    async probe(run) {
      // After an election the servers take a dead client for ready for five minutes, so it is asked itself too.
      const own = await ifAvailable((await nomadAgentApi(run, host)).send({ path: '/v1/agent/health?type=client' }));
      const node = own && (await dockerNodes(run)).find(({ Name }) => Name === name);
      if (!node)
        return {
          was: 'down or without Docker',
          cure: `Check that Nomad and Docker run there, and that port ${NOMAD.rpcPort} is open on the servers.`,
        };
      const { Attributes } = await (
        await nomadApi(run)
      ).get<{ Attributes: Record<string, string> }>(`/v1/node/${node.ID}`);
      const unseen = services.find((service) => !Attributes[`${service}.version`]);
      return unseen ? { was: `without ${unseen}`, cure: `Run \`warrenctl verify dns ${unseen}\`.` } : undefined;
    },
  };
}

function certificateCheck(host: Host): Check {
  return {
    id: 'nomad.certificate-required',
    subject: host.name,
    should: 'Nomad should refuse HTTPS without a client certificate',
    probe: async (run) =>
      unlessCertificateRequired(
        run,
        (await agentClient(run, 'Nomad', host, NOMAD.port)).endpoint,
        '/v1/agent/health',
        reapply('nomad'),
      ),
  };
}

const tokenRequired: Check = {
  id: 'nomad.token-required',
  subject: 'nomad',
  should: 'it should refuse a request without a token',
  probe: async (run) =>
    unlessForbidden(
      (await nomadApi(run)).withHeaders({ [TOKEN_HEADER]: undefined }),
      { path: '/v1/nodes' },
      "Check Nomad's anonymous policy.",
    ),
};

const externalCheck: Check = {
  id: 'nomad.clients',
  isVital: true,
  subject: 'nomad',
  should: 'it should have a client with Docker',
  probe: async (run) =>
    (await dockerNodes(run)).length > 0 ? undefined : { was: 'without one', cure: 'See `nomad node status`.' },
};

export function nomadChecks(stack: Stack, nomad: NomadConfig): Check[] {
  if (nomad.external) return [externalCheck];
  const agents = stack.hosts.filter(({ roles }) => roles.length > 0);
  return [
    ...quorumChecks(
      nomadCluster,
      `Check that Nomad runs there, and that ports ${NOMAD.rpcPort} and ${NOMAD.serfPort} are open.`,
    ),
    tokenRequired,
    ...(usesWorkloadIdentity(stack.config) ? [] : agents.map(certificateCheck)),
    ...agents.filter(({ roles }) => roles.includes('worker')).map((host) => workerCheck(stack, host)),
  ];
}
