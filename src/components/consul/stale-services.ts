// An agent that has lost its data takes over its failed node in the catalog, and the services that were on it. Nobody
// runs their checks, so they pass for good, and in Consul 1.8 the agent has no token that may remove them.
import { ifAvailable } from '../../async.ts';
import type { Entry } from '../../engine/membership/roster.ts';
import type { Run } from '../../engine/run.ts';
import type { Api } from '../../net/api.ts';
import { consulAgentApi, type GossipMember } from './client.ts';
import { deregister } from './removal.ts';

export interface CatalogNode {
  ID: string;
  Node: string;
  Address: string;
  ModifyIndex: number;
}

export interface CatalogCheck {
  Node: string;
  ServiceID: string;
  CreateIndex: number;
}

interface Catalog {
  members: GossipMember[];
  nodes: CatalogNode[];
  checks: CatalogCheck[];
}

/** No agent has this id, so an entry with it is always of an earlier life. */
const EARLIER_LIFE = '';

async function leftOn(run: Run, api: Api, { Node, ModifyIndex }: CatalogNode): Promise<Entry[]> {
  const host = run.stack.hosts.find(({ name }) => name === Node);
  if (!host) return [];
  // The catalog is read first, since an agent has a service before the catalog does.
  const listed = await api.get<{ Services: Record<string, { CreateIndex: number }> } | null>(
    `/v1/catalog/node/${Node}`,
  );
  const own = await (await consulAgentApi(run, host)).get<Record<string, unknown>>('/v1/agent/services');
  return Object.entries(listed?.Services ?? {})
    .filter(([id, { CreateIndex }]) => id !== 'consul' && CreateIndex < ModifyIndex && !Object.hasOwn(own, id))
    .map(([serviceId]) => ({
      list: 'catalog service',
      host: Node,
      id: EARLIER_LIFE,
      label: serviceId,
      isWell: false,
      drop: () => deregister(run, Node, serviceId),
    }));
}

/** Only an agent whose node has changed since one of its services got a check is asked, so this seldom takes a round trip. */
export async function staleServices(run: Run, api: Api, { members, nodes, checks }: Catalog): Promise<Entry[]> {
  const suspects = nodes.filter(
    ({ ID, Node, ModifyIndex }) =>
      members.some(({ id, isAlive }) => isAlive && id === ID) &&
      checks.some((check) => check.Node === Node && check.ServiceID !== '' && check.CreateIndex < ModifyIndex),
  );
  return (await run.onEach(suspects, async (node) => (await ifAvailable(leftOn(run, api, node))) ?? [])).flat();
}
