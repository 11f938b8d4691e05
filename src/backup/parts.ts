import { consulPart } from './consul.ts';
import { nomadPart } from './nomad.ts';
import type { Part } from './part.ts';
import { rabbitmqPart } from './rabbitmq.ts';
import { vaultPart } from './vault.ts';

/** In the order they are saved: what refers to a token or a user comes before what keeps it. */
export const PARTS: Part[] = [nomadPart, vaultPart, consulPart, rabbitmqPart];
