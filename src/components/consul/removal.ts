import { waitFor } from '../../async.ts';
import { manages } from '../../config/rule.ts';
import type { Removal } from '../../engine/life.ts';
import type { Run } from '../../engine/run.ts';
import { unlessRefused } from '../../net/api.ts';
import { removalStep, SETTLE_SECONDS } from '../../removal/step.ts';
import { forgetCertificate } from '../agent/certificates.ts';
import { tokenKey } from './acl.ts';
import { consulApi, type GossipMember, membersSeenBy, TOKEN_HEADER } from './client.ts';

/** The agents that gossip knows of. */
export async function gossipMembers(run: Run): Promise<GossipMember[]> {
  return membersSeenBy(await consulApi(run));
}

/** Takes a node out of the catalog, or only one of its services. */
export async function deregister(run: Run, name: string, serviceId?: string): Promise<void> {
  await (await consulApi(run)).call('PUT', '/v1/catalog/deregister', { Node: name, ServiceID: serviceId });
}

/** Prune only one that stays away. One that has just come back would stay hidden from gossip for as long as it runs. */
export async function forceLeave(run: Run, name: string, { prunes = false } = {}): Promise<void> {
  await (await consulApi(run)).call('PUT', `/v1/agent/force-leave/${name}${prunes ? '?prune' : ''}`);
}

/** Takes a stopped agent out of the gossip pool and the catalog, and says whether it is gone. */
async function forgetAgent(run: Run, name: string): Promise<boolean> {
  const isListed = (await gossipMembers(run)).some((member) => member.name === name);
  if (isListed) await forceLeave(run, name, { prunes: true });
  else await deregister(run, name);
  return !isListed;
}

/** Revokes a token that the state holds, and drops it from there. */
export async function revokeToken(run: Run, name: string): Promise<void> {
  const secret = run.state.get(tokenKey(name));
  if (!secret) return;
  const api = await consulApi(run);
  const own = api.withHeaders({ [TOKEN_HEADER]: secret });
  const token = await unlessRefused(own.get<{ AccessorID: string }>('/v1/acl/token/self'), 403, 404);
  if (token) await api.call('DELETE', `/v1/acl/token/${token.AccessorID}`);
  run.state.delete(tokenKey(name));
}

export const consulRemoval: Removal = {
  async heldForOthers(run) {
    const keys = (await (await consulApi(run)).find<string[]>('/v1/kv/?keys&separator=/')) ?? [];
    // The brokers keep their start-up lock under their own name.
    return keys.filter((key) => !['toggles/', 'rabbitmq/', 'warrenctl/'].includes(key)).map((key) => `the key ${key}`);
  },

  async requireDead(run, name, why) {
    if (!manages(run.config, 'consul')) return;
    const isDead = async (): Promise<boolean> =>
      !(await gossipMembers(run)).some((member) => member.name === name && member.isAlive);
    const cure = `${why} Its agents cannot be stopped, and would join again. Fix that or power the host off, then run again.`;
    await waitFor(`Consul to see ${name} as dead`, SETTLE_SECONDS / 2, isDead, cure);
  },

  async steps(run, name) {
    if (!manages(run.config, 'consul')) return {};
    const forget = (): Promise<true> =>
      waitFor(`Consul to forget ${name}`, SETTLE_SECONDS, () => forgetAgent(run, name));
    return { afterStop: [removalStep('consul', 'remove', 'Consul node', name, forget)] };
  },

  async forget(run, name) {
    await revokeToken(run, `agent-${name}`);
    forgetCertificate(run, `consul/${name}`);
  },
};
