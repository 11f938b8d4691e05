/** Every component, in the order they are applied. This file imports nothing, so that `--help` can read it. */
export const COMPONENT_NAMES = [
  'consul',
  'dns',
  'vault',
  'pki',
  'nomad',
  'rabbitmq',
  'jobs',
  'access',
  'backups',
  'monitoring',
] as const;

export type ComponentName = (typeof COMPONENT_NAMES)[number];

/** The parts of those components that have one. */
export type ByComponent<Part> = Partial<Record<ComponentName, Part>>;

/** The programs that run on the hosts themselves. */
export const AGENTS = ['consul', 'vault', 'nomad'] as const;
export type Agent = (typeof AGENTS)[number];
