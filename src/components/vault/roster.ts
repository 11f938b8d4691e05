import { ifAvailable } from '../../async.ts';
import { manages } from '../../config/rule.ts';
import type { Cause } from '../../engine/loop/decision.ts';
import { judge } from '../../engine/loop/loop.ts';
import { raftMembers } from '../../engine/membership/recover-raft.ts';
import type { Membership, Roster } from '../../engine/membership/roster.ts';
import { RAFT_PEER } from '../../engine/membership/rules.ts';
import type { Run } from '../../engine/run.ts';
import { hostAndPort } from '../../net/address.ts';
import { listed } from '../../text/words.ts';
import { isServer, raftEntry, setsAny } from '../agent/roster.ts';
import { LOGIN_KEYS } from './client.ts';
import { vaultCluster } from './cluster.ts';
import { nodeId, VAULT, vaultBinary } from './names.ts';
import { leaders } from './restart.ts';
import { sealStatus } from './seal.ts';

export const vaultRoster: Roster = {
  kind: 'Vault server',
  service: 'vault',
  port: VAULT.port,
  store: { folder: VAULT.data, needs: ['vault.db', 'raft/raft.db'], parts: ['vault.db', 'raft'] },
  hosts: ({ config, hosts }) => (setsAny(config.vault?.config, 'storage') ? [] : hosts.filter(isServer)),
  trial: { command: ({ vault }) => `${vault && vaultBinary(vault)} server -config=${VAULT.folder}` },
  lists: [RAFT_PEER],
  gossips: false,
  // Its id is in its settings, and so says nothing of its data.
  entries: async (run) => (await vaultCluster.peers(run)).map((peer) => ({ ...raftEntry(peer), id: undefined })),
  voters: {
    wasFounded: ({ state }) => state.get(LOGIN_KEYS.secret) !== undefined,
    // A standby goes on naming a leader that is gone.
    seesLeader: async (run, server) => (await vaultCluster.standing(run, server)) === 'leader',
    // One that has only asked to join calls itself initialised. The names of the keys in its file are not encrypted.
    isEmpty: async (run, { name }) =>
      (await (await run.connection(name)).attempt(`grep -q core/keyring ${VAULT.data}/vault.db`)).exitCode === 1,
    peersFile: 'raft/peers.json',
    peer: ({ config }, { name, address }) => ({
      id: nodeId(config, name),
      address: hostAndPort(address, VAULT.clusterPort),
    }),
  },
};

async function vaultCauses(run: Run): Promise<Cause[]> {
  const servers = manages(run.config, 'vault') ? run.stack.hosts.filter(isServer) : [];
  const found = await run.onEach(servers, async (host) => {
    const status = await ifAvailable(sealStatus(run, host));
    return status?.sealed && status.initialized && !status.removed_from_cluster ? [host.name] : [];
  });
  const sealed = found.flat();
  if (sealed.length === 0) return servers.length > 1 ? (await judge(run, leaders)).causes : [];
  const host = sealed.length === 1 ? sealed[0] : undefined;
  return [
    {
      id: 'vault.sealed',
      component: 'vault',
      host,
      message: `Vault is sealed on ${listed(sealed)}.`,
      cure: 'Run `warrenctl unseal`.',
    },
  ];
}

export const vaultMembers: Membership = {
  ...raftMembers({ name: 'vault', cluster: vaultCluster, rosters: [vaultRoster] }),
  causes: vaultCauses,
};
