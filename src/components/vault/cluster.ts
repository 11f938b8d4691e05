import type { Peer } from '../../engine/quorum-rules.ts';
import type { RaftCluster } from '../../engine/quorum.ts';
import type { Run } from '../../engine/run.ts';
import { Unavailable } from '../../errors.ts';
import { withoutPort } from '../../net/address.ts';
import { vaultApi, vaultServer } from './client.ts';
import { nodeId, VAULT } from './names.ts';
import { offerKeys } from './seal.ts';

/** How long a server that has stepped down stays a standby, even if it is elected again. */
const STANDBY_MILLISECONDS = 10_000;

/** A step-down is answered before it is done, and tries once to pass the lead on. So the same server may lead again. */
async function passLeadOn(run: Run, { id, name }: Peer): Promise<void> {
  const vault = await vaultApi(run);
  let askedAt = 0;
  async function look(): Promise<void> {
    const leader = (await vaultCluster.peers(run)).find((peer) => peer.isLeader);
    if (leader && leader.id !== id) return;
    if (leader && Date.now() - askedAt > STANDBY_MILLISECONDS) {
      await vault.set('sys/step-down');
      askedAt = Date.now();
    }
    throw new Unavailable(leader ? 'It still leads.' : 'No server leads.');
  }
  const cure = `Check that the other servers are unsealed and reach each other on port ${VAULT.clusterPort}. If Vault's log on ${name} says "step-down operation already queued", restart Vault there, run \`warrenctl unseal\`, and try again.`;
  await run.waitFor(`Vault on ${name} to hand over`, look, { cure });
}

/** A leader that removes itself never answers, and then does not stop. So it hands over first. */
async function removeVaultPeer(run: Run, peer: Peer): Promise<void> {
  if (peer.isLeader) await passLeadOn(run, peer);
  await (await vaultApi(run)).set('sys/storage/raft/remove-peer', { server_id: peer.id });
}

export const vaultCluster: RaftCluster = {
  program: 'Vault',
  revive: offerKeys,
  removePeer: removeVaultPeer,
  async peers(run) {
    const servers = await (await vaultApi(run)).raftServers();
    return servers.map(({ node_id, address, voter, leader }) => ({
      name: Object.keys(run.config.hosts).find((name) => nodeId(run.config, name) === node_id) ?? node_id,
      id: node_id,
      address: withoutPort(address),
      isVoter: voter,
      isLeader: leader,
    }));
  },
  async standing(run, server) {
    const vault = await vaultServer(run, server);
    const asking = vault.leader();
    // A sealed server refuses that.
    asking.catch(() => {});
    if ((await vault.sealStatus()).sealed) return undefined;
    const { is_self, leader_address } = await asking;
    if (is_self) return 'leader';
    return leader_address ? 'follower' : undefined;
  },
};
