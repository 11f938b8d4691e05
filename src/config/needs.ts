import { manages, type Rule } from './rule.ts';
import type { ComponentName, Config } from './schema.ts';

/** One component's use of another. */
export interface Need {
  component: ComponentName;
  on: ComponentName;
  /** Continues "needs a consul section, ...". */
  reason: string;
  /** Whether a configuration must have the other's section. Always, by default. */
  when?: (config: Config) => boolean;
  /** The other is used where it is there, and its section is never required. */
  optional?: boolean;
}

const ownNomad = (config: Config): boolean => manages(config, 'nomad');

/** What depends on what. Validation, the stand-in for a configuration file and `graph` all read this. */
export const NEEDS: Need[] = [
  { component: 'dns', on: 'consul', reason: "to answer for Consul's names", optional: true },
  { component: 'vault', on: 'consul', reason: 'to be found by name', optional: true },
  { component: 'pki', on: 'vault', reason: 'to keep the CA in' },
  { component: 'nomad', on: 'consul', reason: 'to register its services in', when: ownNomad },
  {
    component: 'nomad',
    on: 'dns',
    reason: 'because it finds Vault as vault.service.consul',
    when: (config) => ownNomad(config) && manages(config, 'vault'),
  },
  { component: 'nomad', on: 'vault', reason: 'to give tasks their secrets', optional: true },
  { component: 'rabbitmq', on: 'consul', reason: 'through which the brokers find each other' },
  { component: 'rabbitmq', on: 'vault', reason: "to keep the brokers' secrets in" },
  { component: 'rabbitmq', on: 'pki', reason: "to issue the brokers' certificates" },
  { component: 'rabbitmq', on: 'nomad', reason: 'to run the brokers' },
  { component: 'rabbitmq', on: 'dns', reason: "because the brokers use Consul's names", when: ownNomad },
];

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
export function withNeeds(components: ComponentName[], needs: Need[] = REQUIRED): ComponentName[] {
  const all = new Set(components);
  for (const name of all) for (const { component, on } of needs) if (component === name) all.add(on);
  return [...all];
}
