import * as z from 'zod';
import { onFailure } from '../../../async.ts';
import type { ApiResource } from '../../../engine/resources.ts';
import { tableOf } from '../../../programs/rabbitmq/shapes.ts';
import { json, sorted } from '../../../text/escape.ts';
import { listed, some } from '../../../text/words.ts';
import { MANAGED } from '../../vault/resources.ts';
import { management } from '../cluster/management.ts';
import { appNames } from '../names.ts';
import { type RabbitmqConfig, virtualHostsOf } from '../schema.ts';

/** What `attempt` gives, or undefined where the brokers cannot say. Broken brokers must not keep `destroy` from its work. */
export function ifBrokersAnswer<T>(attempt: Promise<T>): Promise<T | undefined> {
  return onFailure(attempt, () => undefined);
}

function virtualHost(name: string): ApiResource {
  return {
    kind: 'virtual host',
    name,
    async observe(run) {
      const api = management(run);
      if ((await api.virtualHosts()).some((each) => each.name === name)) return undefined;
      return { action: 'create', perform: () => api.putVirtualHost(name, MANAGED) };
    },
  };
}

/** Every virtual host that warrenctl has made, in the configuration or not. They hold data, so only a purge removes them. */
const madeEarlier: ApiResource = {
  kind: 'virtual hosts',
  name: 'made by warrenctl',
  observe: async () => undefined,
  async undo(run, purge) {
    const api = management(run);
    const all = purge ? await ifBrokersAnswer(api.virtualHosts()) : [];
    const own = (all ?? []).filter(({ description }) => description === MANAGED).map(({ name }) => name);
    if (own.length === 0) return undefined;
    const queues = await ifBrokersAnswer(api.queueCounts());
    const held = (queues ?? [])
      .filter(({ vhost }) => own.includes(vhost))
      .map(({ name, vhost, messages = 0 }) => `${name} in ${vhost} has ${messages}`);
    return {
      action: 'remove',
      irreversible: true,
      note: `${listed(own)}, with every message${held.length > 0 ? `: ${some(held)}` : ''}`,
      perform: () => run.onEach(own, (name) => api.deleteVirtualHost(name)),
    };
  },
};

export function virtualHostResources(section: RabbitmqConfig): ApiResource[] {
  // The brokers make `/` themselves.
  const names = virtualHostsOf(section).filter((name) => name !== '/' || section.virtual_hosts.includes(name));
  return [madeEarlier, ...names.map(virtualHost)];
}

const PARAMETER = 'mqtt_default_vhosts';

/** An MQTT client that logs in by certificate cannot name a virtual host, so RabbitMQ is told each application's first. */
export function mqttVirtualHosts({ plugins, applications }: RabbitmqConfig): ApiResource[] {
  const own = Object.entries(applications).flatMap(([name, { login, permissions }]) =>
    login === 'certificate' ? [[appNames(name).user, Object.keys(permissions)[0] ?? '/']] : [],
  );
  const resource: ApiResource = {
    kind: 'RabbitMQ parameter',
    name: PARAMETER,
    async observe(run) {
      const api = management(run);
      const found = await api.globalParameter(PARAMETER, tableOf(z.unknown()));
      const value = { ...found, ...Object.fromEntries(own) };
      const [before, after] = [found && json(sorted(found)), json(sorted(value))];
      if (before === after) return undefined;
      return {
        action: found ? 'update' : 'create',
        before,
        after,
        perform: () => api.setGlobalParameter(PARAMETER, value),
      };
    },
  };
  return plugins.includes('mqtt') && own.length > 0 ? [resource] : [];
}
