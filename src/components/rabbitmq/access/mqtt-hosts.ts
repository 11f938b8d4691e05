import * as z from 'zod';
import type { ApiResource } from '../../../engine/resources.ts';
import { tableOf } from '../../../programs/rabbitmq/shapes.ts';
import { json, sorted } from '../../../text/escape.ts';
import { management } from '../cluster/management.ts';
import { appNames } from '../names.ts';
import type { RabbitmqConfig } from '../schema.ts';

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
