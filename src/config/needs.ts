import { COMPONENT_NAMES, type ComponentName } from './components.ts';
import { manages, type Need, type Rule } from './rule.ts';

const NEEDS_OF: Record<ComponentName, Need[]> = {
  consul: [],
  dns: [{ on: 'consul', reason: "to answer for Consul's names", optional: true }],
  vault: [{ on: 'consul', reason: 'to be found by name', optional: true }],
  pki: [{ on: 'vault', reason: 'to keep the CA in' }],
  nomad: [
    { on: 'consul', reason: 'to register its services in', when: (config) => manages(config, 'nomad') },
    {
      on: 'dns',
      reason: 'because it finds Vault as vault.service.consul',
      when: (config) => manages(config, 'nomad') && manages(config, 'vault'),
    },
    { on: 'vault', reason: 'to give tasks their secrets', optional: true },
  ],
  rabbitmq: [
    { on: 'consul', reason: 'through which the brokers find each other' },
    { on: 'vault', reason: "to keep the brokers' secrets in" },
    { on: 'pki', reason: "to issue the brokers' certificates" },
    { on: 'nomad', reason: 'to run the brokers' },
    { on: 'dns', reason: "because the brokers use Consul's names", when: (config) => manages(config, 'nomad') },
  ],
  jobs: [
    { on: 'pki', reason: "for the jobs' secrets and certificates" },
    { on: 'nomad', reason: 'to tell Vault which job asks' },
    { on: 'rabbitmq', reason: 'to let jobs act as its applications', optional: true },
  ],
  access: [
    ...(['consul', 'vault', 'pki', 'nomad'] as const).map((on) => ({ on, reason: 'to let people in to it' })),
    { on: 'rabbitmq', reason: 'to let people in to it', optional: true },
  ],
  backups: (['consul', 'vault', 'nomad', 'rabbitmq'] as const).map((on) => ({
    on,
    reason: 'to take its snapshots',
    optional: true,
  })),
  monitoring: (['consul', 'vault', 'pki', 'nomad', 'rabbitmq', 'backups'] as const).map((on) => ({
    on,
    reason: 'to watch it',
    optional: true,
  })),
};

export type Edge = Need & { component: ComponentName };

/** What depends on what. Validation, the stand-in for a configuration file and `graph` all read this. */
export const NEEDS: Edge[] = COMPONENT_NAMES.flatMap((component) =>
  NEEDS_OF[component].map((need) => ({ component, ...need })),
);

const REQUIRED = NEEDS.filter(({ optional }) => !optional);

export const needRules: Rule[] = REQUIRED.map(
  ({ component, on, reason, when = () => true }) =>
    function* (config) {
      if (config[component] && !config[on] && when(config)) {
        yield { path: [component], message: `needs a ${on} section, ${reason}` };
      }
    },
);

/** The components, and all that they need in turn. */
export function withNeeds(components: ComponentName[], needs: Edge[] = REQUIRED): ComponentName[] {
  const all = new Set(components);
  for (const name of all) for (const { component, on } of needs) if (component === name) all.add(on);
  return [...all];
}
