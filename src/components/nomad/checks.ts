import { ifAvailable } from '../../async.ts';
import type { Check } from '../../engine/component.ts';
import { Run } from '../../engine/run.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import type { NodeStub } from '../../programs/nomad/shapes.ts';
import { certificateCheck, quorumChecks, reapply, unlessForbidden } from '../agent/checks.ts';
import { nomadCluster, nomadOf, nomadOn } from './client.ts';
import { cniPath } from './docker.ts';
import { unseenBy, whyClosed } from './drain.ts';
import { NOMAD, usesWorkloadIdentity } from './names.ts';
import type { NomadConfig } from './schema.ts';
import { nomadFeatures } from './versions.ts';

async function dockerNode(run: Run, name: string): Promise<NodeStub | undefined> {
  return (await nomadOf(run).dockerNodes()).find(({ Name }) => Name === name);
}

function workerCheck({ config }: Stack, host: Host): Check {
  const { name } = host;
  return {
    id: 'nomad.worker',
    isVital: true,
    subject: name,
    should: `its Nomad client should be ready, with Docker, ${config.vault ? 'Consul and Vault' : 'and Consul'},`,
    async probe(run) {
      // After an election the servers take a dead client for ready for five minutes, so it is asked itself too.
      const own = await ifAvailable(nomadOn(run, host).clientHealth());
      const node = own && (await dockerNode(run, name));
      if (!node)
        return {
          was: 'down or without Docker',
          cure: `Check that Nomad and Docker run there, and that port ${NOMAD.rpcPort} is open on the servers.`,
        };
      const unseen = unseenBy(config, await nomadOf(run).node(node.ID));
      if (unseen) return { was: `without ${unseen}`, cure: `Run \`warrenctl verify dns ${unseen}\`.` };
      const closed = whyClosed(run, node);
      return closed && { was: closed.was, cure: closed.cure, warning: true };
    },
  };
}

function bridgeCheck({ name }: Host): Check {
  return {
    id: 'nomad.bridge',
    subject: name,
    should: 'its Nomad client should take jobs in bridge mode',
    async probe(run) {
      const stub = await dockerNode(run, name);
      // `nomad.worker` reports a client that is down.
      if (!stub) return undefined;
      const { Attributes, NodeResources } = await nomadOf(run).node(stub.ID);
      const listsPlugins = nomadFeatures(run.config.nomad?.version ?? '').cniVersions;
      if (listsPlugins && !Attributes['plugins.cni.version.bridge'])
        return { was: 'without the CNI plugins', cure: `${reapply('nomad')} Then restart Nomad there.`, warning: true };
      if (NodeResources?.Networks.some(({ Mode }) => Mode === 'bridge')) return undefined;
      const cure = "Install the kernel's modules and restart Nomad there, or set nomad.bridge_networking to false.";
      return { was: 'without the kernel module bridge', cure, warning: true };
    },
  };
}

const tokenRequired: Check = {
  id: 'nomad.token-required',
  subject: 'nomad',
  should: 'it should refuse a request without a token',
  probe: async (run) =>
    unlessForbidden(await nomadOf(run).withToken(undefined).tryNodes(), "Check Nomad's anonymous policy."),
};

const externalCheck: Check = {
  id: 'nomad.clients',
  isVital: true,
  subject: 'nomad',
  should: 'it should have a client with Docker',
  probe: async (run) =>
    (await nomadOf(run).dockerNodes()).length > 0
      ? undefined
      : { was: 'without one', cure: 'See `nomad node status`.' },
};

export function nomadChecks(stack: Stack, nomad: NomadConfig): Check[] {
  if (nomad.external) return [externalCheck];
  const agents = stack.hosts.filter(({ roles }) => roles.length > 0);
  const workers = agents.filter(({ roles }) => roles.includes('worker'));
  return [
    ...quorumChecks(
      nomadCluster,
      `Check that Nomad runs there, and that ports ${NOMAD.rpcPort} and ${NOMAD.serfPort} are open.`,
    ),
    tokenRequired,
    ...(usesWorkloadIdentity(stack.config)
      ? []
      : agents.map((host) => certificateCheck(nomadCluster, host, '/v1/agent/health'))),
    ...workers.map((host) => workerCheck(stack, host)),
    ...workers.filter((host) => cniPath(stack, host)).map(bridgeCheck),
  ];
}
