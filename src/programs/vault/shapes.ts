// The parts of Vault's answers that warrenctl uses. Each shape is built at its first use.
import * as z from 'zod';
import { parseAnswer } from '../../net/answer.ts';

const object = <Fields extends z.ZodRawShape>(fields: () => Fields) => z.lazy(() => z.object(fields()));

/** Most answers have their content under `data`. */
const data = <Shape extends z.ZodType>(shape: () => Shape) =>
  z.lazy(() => z.object({ data: shape() }).transform((answer) => (answer as { data: z.output<Shape> }).data));

const fields = <Fields extends z.ZodRawShape>(each: () => Fields) => data(() => z.object(each()));

/** Go gives null for an empty list or map. */
const strings = () =>
  z
    .array(z.string())
    .nullish()
    .transform((list) => list ?? []);

const mapOf = <Value extends z.ZodType>(value: Value) =>
  z.preprocess((map) => (map === null ? {} : map), z.record(z.string(), value));

export const anything = z.unknown();
export const settings = data(() => mapOf(z.unknown()));
export const keys = fields(() => ({ keys: strings() }));

export const sealStatus = object(() => ({
  initialized: z.boolean(),
  sealed: z.boolean(),
  /** `shamir`, or the kind of auto-unseal. */
  type: z.string(),
  version: z.string(),
  /** How many shares it has been given so far. */
  progress: z.number(),
  /** HashiCorp's Vault notes on a server's disk that it has left the raft configuration. */
  removed_from_cluster: z.boolean().nullish(),
}));
export type SealStatus = z.output<typeof sealStatus>;

export const unsealProgress = object(() => ({ sealed: z.boolean(), progress: z.number() }));
export const leader = object(() => ({ is_self: z.boolean().default(false), leader_address: z.string().default('') }));

export const raft = fields(() => ({
  config: z.object({
    servers: z.array(z.object({ node_id: z.string(), address: z.string(), voter: z.boolean(), leader: z.boolean() })),
  }),
}));

/** `sys/rekey` answers with this at the top, and OpenBao's `sys/rotate` under `data`. Each step has other fields. */
export const rekeying = z.lazy(() =>
  z.preprocess(
    (answer) => (answer as { data?: unknown } | undefined)?.data ?? answer,
    z.object({
      started: z.boolean().default(false),
      nonce: z.string().default(''),
      required: z.number().optional(),
      complete: z.boolean().default(false),
      keys_base64: strings(),
      verification_nonce: z.string().default(''),
    }),
  ),
);
export type Rekeying = z.output<typeof rekeying>;

export const mounts = data(() =>
  mapOf(
    z.object({
      type: z.string(),
      description: z.string().default(''),
      options: z.object({ version: z.string().optional() }).nullish(),
      config: z.object({ audit_non_hmac_response_keys: strings() }).nullish(),
    }),
  ),
);
export type Mount = z.output<typeof mounts>[string];

export const policy = fields(() => ({ policy: z.string() }));
export const capabilities = data(() => z.record(z.string(), strings()));
export const token = object(() => ({ auth: z.object({ client_token: z.string() }) }));
export const roleId = fields(() => ({ role_id: z.string() }));
export const jwtRole = fields(() => ({
  token_policies: strings(),
  bound_claims: mapOf(z.unknown()).optional(),
}));

/** Others may store any JSON in a secret. */
const asText = (value: unknown): string => (typeof value === 'string' ? value : JSON.stringify(value));
export const secret = fields(() => ({
  data: z.record(z.string(), z.unknown().transform(asText)),
  metadata: z.object({ version: z.number() }),
}));
export type Secret = z.output<typeof secret>;
export const secretVersion = fields(() => ({ version: z.number() }));

export const certificate = fields(() => ({ certificate: z.string().default('') }));
export const issued = fields(() => ({ certificate: z.string(), issuing_ca: z.string(), private_key: z.string() }));
export const pkiRole = fields(() => ({ allowed_domains: strings(), allow_ip_sans: z.boolean() }));
export const signingRequest = fields(() => ({ csr: z.string(), key_id: z.string() }));
export const importedIssuers = fields(() => ({ mapping: mapOf(z.string()) }));
export const issuer = fields(() => ({
  issuer_id: z.string(),
  key_id: z.string().default(''),
  certificate: z.string(),
}));

export const leasedLogin = object(() => ({
  lease_id: z.string(),
  data: z.object({ username: z.string(), password: z.string() }),
}));

/** What `vault operator init -format=json` prints. Under auto-unseal the shares are recovery keys. */
export function parseInitialisation(json: string): { shares: string[]; rootToken: string } {
  const shape = z.object({ unseal_keys_b64: strings(), recovery_keys_b64: strings(), root_token: z.string() });
  const made = parseAnswer("Vault's initialisation", shape, JSON.parse(json));
  return { shares: [...made.unseal_keys_b64, ...made.recovery_keys_b64], rootToken: made.root_token };
}
