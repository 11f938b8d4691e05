// New unseal keys. Vault takes them only once they are shown back to it, and by then the state has them.
import type { Run } from '../../engine/run.ts';
import { Failure, Unavailable } from '../../errors.ts';
import { asPassing, Refused } from '../../net/api.ts';
import { vaultSays } from '../../programs/vault/messages.ts';
import type { Rekeying } from '../../programs/vault/shapes.ts';
import { incomingKey } from '../../rotation/marks.ts';
import { replaceValue } from '../../state/history.ts';
import { nearestServers } from '../agent/endpoints.ts';
import type { Vault } from '../../programs/vault/client.ts';
import { rootVault } from './login.ts';
import type { VaultConfig } from './schema.ts';
import { SEAL_KEYS } from './names.ts';
import { sealStatus } from './seal.ts';
import { deliverKeys } from './unseal-keys.ts';
import { vaultFeatures } from './versions.ts';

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

export async function replaceUnsealKeys(run: Run, vault: VaultConfig): Promise<void> {
  await rekey(run, vault).catch((error: unknown) => Promise.reject(asPassing(error)));
  if (vault.unseal === 'automatic') await run.onEach(run.stack.servers, (server) => deliverKeys(run, server));
  // An old disk and the old keys give away the key that data is encrypted with, so later data gets another.
  await (await rootVault(run)).set('sys/rotate');
}
