import type { Run } from '../../engine/run.ts';
import { unlessRefused } from '../../net/api.ts';
import { consulApi, type GossipMember, membersSeenBy, TOKEN_HEADER } from './client.ts';

/** The agents that gossip knows of. */
export async function gossipMembers(run: Run): Promise<GossipMember[]> {
  return membersSeenBy(await consulApi(run));
}

export async function deregisterNode(run: Run, name: string): Promise<void> {
  await (await consulApi(run)).call('PUT', '/v1/catalog/deregister', { Node: name });
}

/** Takes a stopped agent out of the gossip pool and the catalog, and says whether it is gone. */
export async function forgetAgent(run: Run, name: string): Promise<boolean> {
  const isListed = (await gossipMembers(run)).some((member) => member.name === name);
  if (isListed) await (await consulApi(run)).call('PUT', `/v1/agent/force-leave/${name}?prune`);
  else await deregisterNode(run, name);
  return !isListed;
}

/** Revokes the tokens of a host's Consul and Nomad agents. */
export async function revokeHostTokens(run: Run, name: string): Promise<void> {
  for (const key of ['agent', 'nomad'].map((agent) => `consul/tokens/${agent}-${name}`)) {
    const secret = run.state.get(key);
    if (!secret) continue;
    const api = await consulApi(run);
    const own = api.withHeaders({ [TOKEN_HEADER]: secret });
    const token = await unlessRefused(own.get<{ AccessorID: string }>('/v1/acl/token/self'), 403, 404);
    if (token) await api.call('DELETE', `/v1/acl/token/${token.AccessorID}`);
    run.state.delete(key);
  }
}
