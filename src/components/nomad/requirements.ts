import { manages } from '../../config/rule.ts';
import { clusterPort, type Requirements } from '../../engine/requirements.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import { NOMAD } from './names.ts';

export function nomadRequirements(
  { config, members, servers }: Stack,
  { roles, facts }: Host,
): Requirements | undefined {
  if (!manages(config, 'nomad') || roles.length === 0) return undefined;
  const [isServer, isWorker] = [roles.includes('server'), roles.includes('worker')];
  const agents = members.filter((member) => member.roles.length > 0);
  const serverPorts = [
    clusterPort(NOMAD.rpcPort, "Nomad's RPC", agents),
    clusterPort(NOMAD.serfPort, "Nomad's gossip", servers, ['tcp', 'udp']),
  ];
  return {
    runsAs: { program: 'nomad' },
    ports: [clusterPort(NOMAD.port, "Nomad's API"), ...(isServer ? serverPorts : [])],
    // A worker's share is Docker's too.
    memory: (isServer ? 128 : 0) + (isWorker ? 192 : 0),
    disk: { [NOMAD.data]: isWorker ? 400 : 100, '/usr/bin': isWorker && !facts.docker ? 200 : 0 },
  };
}
