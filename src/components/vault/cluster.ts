import { waitFor } from '../../async.ts';
import type { Peer, RaftCluster } from '../../engine/quorum.ts';
import { Run } from '../../engine/run.ts';
import { withoutPort } from '../../net/address.ts';
import { vaultApi, vaultServer } from './client.ts';
import { nodeId, VAULT } from './names.ts';
import { offerKeys, sealStatus } from './seal.ts';

const HANDOVER_SECONDS = 90;
/** How long a server that has stepped down stays a standby, even if it is elected again. */
const STANDBY_MILLISECONDS = 10_000;

/** A step-down is answered before it is done, and tries once to pass the lead on. So the same server may lead again. */
async function passLeadOn(run: Run, { id, name }: Peer): Promise<void> {
  const vault = await vaultApi(run);
  let askedAt = 0;
  const attempt = async (): Promise<boolean> => {
    const leader = (await vaultCluster.peers(run)).find((peer) => peer.isLeader);
    if (leader?.id === id && Date.now() - askedAt > STANDBY_MILLISECONDS) {
      await vault.write('sys/step-down');
      askedAt = Date.now();
    }
    return leader !== undefined && leader.id !== id;
  };
  const cure = `Check that the other servers are unsealed and reach each other on port ${VAULT.clusterPort}. If Vault's log on ${name} says "step-down operation already queued", restart Vault there, run \`warrenctl unseal\`, and try again.`;
  await waitFor(`Vault on ${name} to hand over`, HANDOVER_SECONDS, attempt, cure);
}

/** A leader that removes itself never answers, and then does not stop. So it hands over first. */
async function removeVaultPeer(run: Run, peer: Peer): Promise<void> {
  if (peer.isLeader) await passLeadOn(run, peer);
  await (await vaultApi(run)).write('sys/storage/raft/remove-peer', { server_id: peer.id });
}

export const vaultCluster: RaftCluster = {
  program: 'Vault',
  revive: offerKeys,
  removePeer: removeVaultPeer,
  async peers(run) {
    type Raft = { config: { servers: { node_id: string; address: string; voter: boolean; leader: boolean }[] } };
    const raft = await (await vaultApi(run)).read<Raft>('sys/storage/raft/configuration');
    return (
      raft?.config.servers.map(({ node_id, address, voter, leader }) => ({
        name: Object.keys(run.config.hosts).find((name) => nodeId(run.config, name) === node_id) ?? node_id,
        id: node_id,
        address: withoutPort(address),
        isVoter: voter,
        isLeader: leader,
      })) ?? []
    );
  },
  async standing(run, server) {
    const asking = vaultServer(run, server).then((vault) =>
      vault.read<{ is_self?: boolean; leader_address?: string }>('sys/leader'),
    );
    // A sealed server refuses that.
    asking.catch(() => {});
    if ((await sealStatus(run, server)).sealed) return undefined;
    const leader = await asking;
    if (leader?.is_self) return 'leader';
    return leader?.leader_address ? 'follower' : undefined;
  },
};
