// The copy of the unseal keys that each server holds under `vault.unseal: automatic`.
import { createHash } from 'node:crypto';
import { call } from '../../engine/compile.ts';
import type { ApiResource } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import type { Member } from '../../engine/stack.ts';
import { Unavailable } from '../../errors.ts';
import { joinParts } from '../../host/library.ts';
import { SEAL_KEYS } from './names.ts';

/** The file has `.cred` at its end where systemd has encrypted it, under the name `credential`. */
export const STORED_KEYS = { path: '/var/lib/vault-unseal/keys', credential: 'vault-unseal-keys' };

/** What can be wrong with a server's copy, by the word that the host has for it. */
const FAULTS = {
  missing: 'missing',
  unencrypted: 'not encrypted, though systemd could do that',
  exposed: 'not for root alone',
  unreadable: 'impossible to decrypt',
  stale: "different from the state folder's",
};

async function onServer(run: Run, { name }: Member, ...lines: string[]): Promise<string> {
  const library = joinParts(run.stack.render, 'vault', ['unseal-keys']);
  return (await run.connection(name)).run([library, ...lines].join('\n'));
}

function currentKeys({ state }: Run): string {
  const keys = state.get(SEAL_KEYS.shares);
  if (!keys) throw new Unavailable(`Vault's unseal keys are not in ${state.folder}.`, 'Run `warrenctl apply vault`.');
  return keys;
}

/** Puts the state folder's unseal keys on a server, in place of those that it has. */
export async function deliverKeys(run: Run, server: Member): Promise<void> {
  const { path, credential } = STORED_KEYS;
  await onServer(run, server, call('component', 'vault'), call('store_keys', path, credential, currentKeys(run)));
}

/** What is wrong with a server's copy, if anything. The host compares, so no key leaves it. */
export async function faultOfKeys(run: Run, server: Member): Promise<string | undefined> {
  const digest = createHash('sha256').update(currentKeys(run)).digest('hex');
  const word = (
    await onServer(run, server, call('keys_state', STORED_KEYS.path, STORED_KEYS.credential, digest))
  ).trim();
  return word === 'current' ? undefined : (FAULTS[word as keyof typeof FAULTS] ?? word);
}

export function storedKeys(server: Member): ApiResource {
  return {
    kind: 'unseal keys on',
    name: server.name,
    async observe(run) {
      const fault = await faultOfKeys(run, server);
      if (!fault) return undefined;
      const perform = (): Promise<void> => deliverKeys(run, server);
      return fault === FAULTS.missing
        ? { action: 'create', note: 'whoever has that machine can then open Vault', irreversible: true, perform }
        : { action: 'update', note: `its copy is ${fault}`, perform };
    },
  };
}
