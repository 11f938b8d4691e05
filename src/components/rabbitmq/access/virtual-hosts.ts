import type { ApiResource } from '../../../engine/resources.ts';
import type { Run } from '../../../engine/run.ts';
import { Failure } from '../../../errors.ts';
import { listed, some } from '../../../text/words.ts';
import { MANAGED } from '../../vault/resources.ts';
import { apiPath, managementApi } from '../cluster/management.ts';
import { type RabbitmqConfig, virtualHostsOf } from '../schema.ts';

export interface VirtualHost {
  name: string;
  description?: string;
  /** `running` or `stopped`, by broker. */
  cluster_state?: Record<string, string>;
}

export async function listVirtualHosts(run: Run): Promise<VirtualHost[]> {
  return (await managementApi(run)).get('/api/vhosts?disable_stats=true');
}

/** What `attempt` gives, or undefined where the brokers cannot say. Broken brokers must not keep `destroy` from its work. */
export function ifBrokersAnswer<T>(attempt: Promise<T>): Promise<T | undefined> {
  return attempt.catch((error: unknown) => (error instanceof Failure ? undefined : Promise.reject(error)));
}

function virtualHost(name: string): ApiResource {
  return {
    kind: 'virtual host',
    name,
    async observe(run) {
      if ((await listVirtualHosts(run)).some((each) => each.name === name)) return undefined;
      const api = await managementApi(run);
      return { action: 'create', perform: () => api.call('PUT', apiPath('vhosts', name), { description: MANAGED }) };
    },
  };
}

/** Every virtual host that warrenctl has made, in the configuration or not. They hold data, so only a purge removes them. */
const madeEarlier: ApiResource = {
  kind: 'virtual hosts',
  name: 'made by warrenctl',
  observe: async () => undefined,
  async undo(run, purge) {
    const all = purge ? await ifBrokersAnswer(listVirtualHosts(run)) : [];
    const own = (all ?? []).filter(({ description }) => description === MANAGED).map(({ name }) => name);
    if (own.length === 0) return undefined;
    const api = await managementApi(run);
    const queues = await ifBrokersAnswer(
      api.get<{ name: string; vhost: string; messages?: number }[]>('/api/queues?columns=name,vhost,messages'),
    );
    const held = (queues ?? [])
      .filter(({ vhost }) => own.includes(vhost))
      .map(({ name, vhost, messages = 0 }) => `${name} in ${vhost} has ${messages}`);
    return {
      action: 'remove',
      irreversible: true,
      note: `${listed(own)}, with every message${held.length > 0 ? `: ${some(held)}` : ''}`,
      perform: () => run.onEach(own, (name) => api.call('DELETE', apiPath('vhosts', name))),
    };
  },
};

export function virtualHostResources(section: RabbitmqConfig): ApiResource[] {
  // The brokers make `/` themselves.
  const names = virtualHostsOf(section).filter((name) => name !== '/' || section.virtual_hosts.includes(name));
  return [madeEarlier, ...names.map(virtualHost)];
}
