import { randomBytes } from 'node:crypto';
import { manages } from '../../config/rule.ts';
import type { Config } from '../../config/types.ts';
import type { Rotation, Rotations } from '../../engine/lifecycle/parts.ts';
import type { Run } from '../../engine/run.ts';
import { Failure, Unavailable } from '../../errors.ts';
import { asPassing, Refused } from '../../net/api.ts';
import type { Vault } from '../../programs/vault/client.ts';
import { vaultSays } from '../../programs/vault/messages.ts';
import type { Rekeying } from '../../programs/vault/shapes.ts';
import { incomingKey, replaceSecret } from '../../engine/lifecycle/rotation-marks.ts';
import { formerValues, replaceValue } from '../../state/history.ts';
import { caRotation } from '../agent/certificates.ts';
import { nearestServers } from '../agent/endpoints.ts';
import { deliverKeys } from './automatic-unseal.ts';
import { anonymousVault, LOGIN, LOGIN_KEYS, OPERATOR } from './client.ts';
import { createLogin, rootVault } from './login.ts';
import { isRegistered, SEAL_KEYS, vaultFeatures } from './names.ts';
import { register } from './registration.ts';
import type { VaultConfig } from './schema.ts';
import { sealStatus } from './seal.ts';

// New unseal keys. Vault takes them only once they are shown back to it, and by then the state has them.

const INCOMING = incomingKey(SEAL_KEYS.shares);

/** Under auto-unseal the shares are recovery keys, which have paths of their own. */
function pathFor(vault: VaultConfig, isShamir: boolean): string {
  if (vaultFeatures(vault).rotatesKeys) return `sys/rotate/${isShamir ? 'root' : 'recovery'}`;
  return isShamir ? 'sys/rekey' : 'sys/rekey-recovery-key';
}

async function submit(
  root: Vault,
  path: string,
  step: 'update' | 'verify',
  nonce: string,
  keys: string[],
): Promise<Rekeying> {
  for (const key of keys) {
    const progress = await root.rekey(path, step, { key, nonce });
    if (progress.complete) return progress;
  }
  throw new Unavailable('Vault did not finish the change of its keys.');
}

/** Ends a change that is under way, and gives how it stood. From 1.20 on, Vault wants that change's nonce for this. */
async function cancel(root: Vault, path: string): Promise<Rekeying> {
  const progress = await root.rekeying(path);
  if (progress.started) await root.delete(`${path}/init`, { nonce: progress.nonce });
  return progress;
}

/** Has Vault make new keys, which are not yet in force. Undefined where these are not the present ones. */
async function propose(root: Vault, path: string, keys: string): Promise<Rekeying | undefined> {
  const shares = keys.split('\n');
  const { required } = await cancel(root, path);
  const settings = { secret_shares: shares.length, secret_threshold: required, require_verification: true };
  const { nonce } = await root.rekey(path, 'init', settings);
  return submit(root, path, 'update', nonce, shares).catch((error: unknown) => {
    if (error instanceof Refused && vaultSays('wrongShares', error)) return undefined;
    throw error;
  });
}

async function rekey(run: Run, vault: VaultConfig): Promise<void> {
  const { state } = run;
  const [root, [server]] = [await rootVault(run), nearestServers(run)];
  const path = pathFor(vault, !server || (await sealStatus(run, server)).type === 'shamir');
  // Whether the keys of a run that was stopped are in force shows only in whether Vault takes them.
  const begun = state.get(INCOMING);
  let proposal = begun ? await propose(root, path, begun) : undefined;
  if (proposal) replaceValue(state, SEAL_KEYS.shares, begun);
  proposal ??= await propose(root, path, state.get(SEAL_KEYS.shares) ?? '');
  if (!proposal) {
    await cancel(root, path);
    throw new Failure(
      `Vault does not take the unseal keys in ${state.folder}.`,
      "Put this cluster's latest state folder there.",
    );
  }
  const keys = proposal.keys_base64;
  state.set(INCOMING, keys.join('\n'));
  await state.save();
  run.progress.step('rotate', 'confirming the new unseal keys');
  await submit(root, path, 'verify', proposal.verification_nonce, keys);
  replaceValue(state, SEAL_KEYS.shares, keys.join('\n'));
  state.delete(INCOMING);
  await state.save();
}

async function replaceUnsealKeys(run: Run, vault: VaultConfig): Promise<void> {
  await rekey(run, vault).catch((error: unknown) => Promise.reject(asPassing(error)));
  if (vault.unseal === 'automatic') await run.onEach(run.stack.servers, (server) => deliverKeys(run, server));
  // An old disk and the old keys give away the key that data is encrypted with, so later data gets another.
  await (await rootVault(run)).set('sys/rotate');
}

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
