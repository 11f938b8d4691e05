import type { ApiResource } from '../../engine/resources.ts';
import type { Stack } from '../../engine/stack.ts';
import { consulPolicy } from './acl.ts';
import { consulOf } from './client.ts';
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
  return {
    kind: 'toggle',
    name: key,
    async observe(run) {
      const consul = consulOf(run);
      if ((await consul.readKey(key)) !== undefined) return undefined;
      if (run.config.consul?.external) await consul.requireKeyWrite(key);
      return { action: 'create', after: `${value}\n`, perform: () => consul.createKey(key, value) };
    },
    async undo(run, purge) {
      if (!purge || (await consulOf(run).readKey(key)) === undefined) return undefined;
      return { action: 'remove', irreversible: true, perform: () => consulOf(run).deleteKey(key) };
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
