import type { Config } from '../config/schema.ts';
import { consulPart } from './consul.ts';
import { nomadPart } from './nomad.ts';
import type { Part } from './part.ts';
import { rabbitmqPart } from './rabbitmq.ts';
import { vaultPart } from './vault.ts';

/** In the order they are saved: what refers to a token or a user comes before what keeps it. */
export const PARTS: Part[] = [nomadPart, vaultPart, consulPart, rabbitmqPart];

/** Whether the configuration has the part's service, and warrenctl runs it. */
export function isOwn(config: Config, { component }: Part): boolean {
  const section = config[component];
  return section !== undefined && !('external' in section && section.external);
}
