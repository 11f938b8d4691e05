// The answers of Vault's that others pass around. A shape is built only when it is used.
import * as z from 'zod';
import { parseAnswer } from '../../net/answer.ts';

/** Go gives null for an empty list or map. */
export const strings = () => z.preprocess((list) => list ?? [], z.array(z.string()));
export const mapOf = <Value extends z.ZodType>(value: Value) =>
  z.preprocess((map) => (map === null ? {} : map), z.record(z.string(), value));

export const sealStatus = () =>
  z.object({
    initialized: z.boolean(),
    sealed: z.boolean(),
    /** `shamir`, or the kind of auto-unseal. */
    type: z.string(),
    version: z.string(),
    /** How many shares it has been given so far. */
    progress: z.number(),
    /** HashiCorp's Vault notes on a server's disk that it has left the raft configuration. */
    removed_from_cluster: z.boolean().nullish(),
  });
export type SealStatus = z.output<ReturnType<typeof sealStatus>>;

/** Each step of a change of keys has other fields. */
export const rekeying = () =>
  z.object({
    started: z.boolean().default(false),
    nonce: z.string().default(''),
    required: z.number().optional(),
    complete: z.boolean().default(false),
    keys_base64: strings(),
    verification_nonce: z.string().default(''),
  });
export type Rekeying = z.output<ReturnType<typeof rekeying>>;

export const mount = () =>
  z.object({
    type: z.string(),
    description: z.string().default(''),
    options: z.object({ version: z.string().optional() }).nullish(),
    config: z.object({ audit_non_hmac_response_keys: strings() }).nullish(),
  });
export type Mount = z.output<ReturnType<typeof mount>>;

/** Others may store any JSON in a secret. */
const asText = (value: unknown): string => (typeof value === 'string' ? value : JSON.stringify(value));
export const secret = () =>
  z.object({ data: mapOf(z.unknown().transform(asText)), metadata: z.object({ version: z.number() }) });
export type Secret = z.output<ReturnType<typeof secret>>;

/** What `vault operator init -format=json` prints. Under auto-unseal the shares are recovery keys. */
export function parseInitialisation(json: string): { shares: string[]; rootToken: string } {
  const shape = z.object({ unseal_keys_b64: strings(), recovery_keys_b64: strings(), root_token: z.string() });
  const made = parseAnswer("Vault's initialisation", shape, JSON.parse(json));
  return { shares: [...made.unseal_keys_b64, ...made.recovery_keys_b64], rootToken: made.root_token };
}

/** A CA in a PKI mount. One without a `key_id` is only there for the chain. */
export const issuer = () => z.object({ issuer_id: z.string(), key_id: z.string(), certificate: z.string() });
export type Issuer = z.output<ReturnType<typeof issuer>>;
