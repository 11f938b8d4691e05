import type { Run } from '../../engine/run.ts';
import { unlessRefused } from '../../net/api.ts';
import { consulApi, TOKEN_HEADER } from './client.ts';

const ALIVE = 1;

interface GossipMember {
  Name: string;
  Status: number;
  Tags: { id?: string };
}

/** The agents that gossip knows of, and whether each is alive. */
export async function gossipMembers(run: Run): Promise<{ name: string; id?: string; isAlive: boolean }[]> {
  const members = await (await consulApi(run)).get<GossipMember[]>('/v1/agent/members');
  return members.map(({ Name, Status, Tags }) => ({ name: Name, id: Tags.id, isAlive: Status === ALIVE }));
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
