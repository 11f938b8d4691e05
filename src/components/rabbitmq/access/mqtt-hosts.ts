import type { ApiResource } from '../../../engine/resources.ts';
import { json, sorted } from '../../../text/escape.ts';
import { apiPath, managementApi } from '../cluster/management.ts';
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
      const [api, path] = [await managementApi(run), apiPath('global-parameters', PARAMETER)];
      const found = await api.find<{ value: Record<string, string> }>(path);
      const value = { ...found?.value, ...Object.fromEntries(own) };
      const [before, after] = [found && json(sorted(found.value)), json(sorted(value))];
      if (before === after) return undefined;
      return { action: found ? 'update' : 'create', before, after, perform: () => api.call('PUT', path, { value }) };
    },
  };
  return plugins.includes('mqtt') && own.length > 0 ? [resource] : [];
}
