// These are inferred from the components' own schemas, so this one import points upwards. It is gone once compiled.
export type { Config, HostConfig, Role } from '../project/schema.ts';
