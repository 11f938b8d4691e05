import type { ApiResource } from '../../engine/resources.ts';
import type { Stack } from '../../engine/stack.ts';
import { consulPolicy, IDLE_WRITE, requireWrite } from './acl.ts';
import { consulApi } from './client.ts';
import type { ConsulConfig } from './schema.ts';

export const TOGGLE_READERS = 'toggles-read';

/** Each toggle's key in Consul, with its default. */
export function toggleDefaults({ toggles }: ConsulConfig): [key: string, value: string][] {
  return Object.entries(toggles).flatMap(([name, value]): [string, string][] =>
    typeof value === 'object'
      ? Object.entries(value).map(([group, grouped]) => [`toggles/${name}/${group}`, String(grouped)])
      : [[`toggles/${name}`, String(value)]],
  );
}

function toggle(key: string, value: string): ApiResource {
  const path = `/v1/kv/${key}`;
  return {
    kind: 'toggle',
    name: key,
    async observe(run) {
      const api = await consulApi(run);
      if (await api.find(path)) return undefined;
      await requireWrite(run, path + IDLE_WRITE);
      // With cas=0 Consul writes only where there is no value, so one set this very moment stays too.
      return { action: 'create', after: `${value}\n`, perform: () => api.call('PUT', `${path}?cas=0`, value) };
    },
    async undo(run, purge) {
      const api = await consulApi(run);
      return purge && (await api.find(path))
        ? { action: 'remove', irreversible: true, perform: () => api.call('DELETE', path) }
        : undefined;
    },
  };
}

export function toggleResources({ render }: Stack, consul: ConsulConfig): ApiResource[] {
  const defaults = toggleDefaults(consul);
  if (defaults.length === 0) return [];
  return [
    consulPolicy(TOGGLE_READERS, render('consul/policy-toggles.hcl.hbs', { policy: 'read' })),
    consulPolicy('toggles-write', render('consul/policy-toggles.hcl.hbs', { policy: 'write' })),
    ...defaults.map(([key, value]) => toggle(key, value)),
  ];
}
