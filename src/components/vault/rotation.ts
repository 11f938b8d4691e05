import { randomBytes } from 'node:crypto';
import { manages } from '../../config/rule.ts';
import type { Config } from '../../config/schema.ts';
import type { Rotation, Rotations } from '../../engine/life.ts';
import type { Run } from '../../engine/run.ts';
import { replaceSecret } from '../../rotation/marks.ts';
import { formerValues, replaceValue } from '../../state/history.ts';
import { caRotation } from '../agent/certificates.ts';
import { anonymousVault, LOGIN, LOGIN_KEYS, OPERATOR } from './client.ts';
import { createLogin, rootVault } from './login.ts';
import { isRegistered, SEAL_KEYS } from './names.ts';
import { register } from './registration.ts';
import { replaceUnsealKeys } from './rekey.ts';

export async function isLiveToken(run: Run, token: string): Promise<boolean> {
  return (await anonymousVault(run)).withToken(token).isTokenLive();
}

/** The unseal keys cannot be tried on a Vault that is open. They are replaced together with the root token. */
export async function vaultRefusedKeys(run: Run): Promise<string[]> {
  const token = run.state.get(SEAL_KEYS.root);
  return !token || (await isLiveToken(run, token)) ? [] : ["Vault's root token and unseal keys"];
}

const tokens: Rotation = {
  what: "warrenctl's login to Vault",
  // Only warrenctl uses it, so it needs no overlap. If this is cut short, `apply` makes it with the root token.
  async introduce(run) {
    await (await rootVault(run)).delete(`auth/${LOGIN}/role/${LOGIN}`);
    for (const key of Object.values(LOGIN_KEYS)) replaceValue(run.state, key, undefined);
    await createLogin(run);
  },
  // Consul's agents keep the token that Vault was registered with.
  async switchOver(run) {
    if (isRegistered(run.stack)) await run.onEach(run.stack.servers, (server) => register(run, server));
  },
  async withdraw(run) {
    const root = await rootVault(run);
    for (const path of [`auth/${LOGIN}/login`, `auth/token/create/${OPERATOR}`])
      await root.set(`sys/leases/revoke-prefix/${path}`);
  },
};

/** The token's id is chosen here, so that the state has it before Vault does. */
async function replaceRootToken(run: Run): Promise<void> {
  async function create(id: string): Promise<void> {
    if (await isLiveToken(run, id)) return;
    const root = await rootVault(run);
    await root.set('auth/token/create-orphan', { id, policies: ['root'], display_name: 'root' });
  }
  await replaceSecret(run.state, SEAL_KEYS.root, () => randomBytes(24).toString('hex'), create);
}

/** Tokens that were made with an old root token may be in use, and stay. */
async function revokeRootTokens(run: Run): Promise<void> {
  for (const token of formerValues(run.state, SEAL_KEYS.root))
    if (await isLiveToken(run, token)) await (await rootVault(run)).set('auth/token/revoke-orphan', { token });
}

export function vaultRotations(config: Config): Rotations {
  const { vault } = config;
  if (!vault || vault.external) return {};
  const keys: Rotation = {
    what: "Vault's unseal keys and root token",
    async introduce(run) {
      await replaceRootToken(run);
      await replaceUnsealKeys(run, vault);
    },
    withdraw: revokeRootTokens,
  };
  // The agents share one CA, which the first of them rotates.
  return { tokens, 'unseal-keys': keys, ...(!manages(config, 'consul') && { 'agents-ca': caRotation }) };
}

export function vaultIrreplaceable({ vault }: Config): string[] {
  if (vault?.external) return ["The external Vault's own keys, and VAULT_TOKEN."];
  return [
    "The secrets that you keep in Vault, and tokens and logins that others made. Vault's audit log shows what was read or made.",
    ...(vault?.seal ? ["The key of Vault's seal."] : []),
    'Earlier backups and disks, which the old unseal keys still open.',
  ];
}
