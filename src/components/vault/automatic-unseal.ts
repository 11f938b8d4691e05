// `vault.unseal: automatic`: after each start of Vault, the init system runs a script that submits the unseal keys.
import { createHash } from 'node:crypto';
import { call } from '../../engine/compile.ts';
import type { Check, Phase } from '../../engine/component.ts';
import type { ApiResource, File, HostResource } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import type { Host, Member, Stack } from '../../engine/stack.ts';
import { Unavailable } from '../../errors.ts';
import { joinParts } from '../../host/library.ts';
import { tlsPaths } from '../agent/certificates.ts';
import { isServer } from '../agent/roster.ts';
import { SEAL_KEYS, VAULT, vaultBinary } from './names.ts';
import type { VaultConfig } from './schema.ts';

// The copy of the unseal keys that each server holds under `vault.unseal: automatic`.

/** The file has `.cred` at its end where systemd has encrypted it, under the name `credential`. */
const STORED_KEYS = { path: '/var/lib/vault-unseal/keys', credential: 'vault-unseal-keys' };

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
async function faultOfKeys(run: Run, server: Member): Promise<string | undefined> {
  const digest = createHash('sha256').update(currentKeys(run)).digest('hex');
  const word = (
    await onServer(run, server, call('keys_state', STORED_KEYS.path, STORED_KEYS.credential, digest))
  ).trim();
  return word === 'current' ? undefined : (FAULTS[word as keyof typeof FAULTS] ?? word);
}

function storedKeys(server: Member): ApiResource {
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

const SERVICE = 'vault-unseal';
const PROGRAM = `/usr/local/lib/warrenctl/${SERVICE}`;
const TITLE = 'Automatic unsealing';

function hookFiles({ render }: Stack, vault: VaultConfig, { facts }: Host): File[] {
  const systemd = facts.init === 'systemd';
  const program = render('vault/unseal.sh.hbs', {
    systemd,
    binary: vaultBinary(vault),
    address: `https://127.0.0.1:${VAULT.port}`,
    ca: tlsPaths(VAULT.folder).ca,
    keys: STORED_KEYS.path,
    credential: STORED_KEYS.credential,
    served: `/run/${SERVICE}.served`,
  });
  const [path, mode, template] = systemd
    ? [`/etc/systemd/system/${SERVICE}.service`, 0o644, 'service']
    : [`/etc/init.d/${SERVICE}`, 0o755, 'openrc'];
  return [
    { kind: 'file', path: PROGRAM, mode: 0o755, content: program },
    { kind: 'file', path, mode, content: render(`vault/unseal.${template}.hbs`, { program: PROGRAM }) },
  ];
}

/** Takes back the keys, and then what used them. */
function withoutHook(stack: Stack, vault: VaultConfig, host: Host): HostResource[] {
  const gone = (path: string): File => ({ kind: 'file', path, content: null });
  const stop = `${joinParts(stack.render, 'vault', ['unseal-off'])}\n${call('retire_service', SERVICE)}`;
  return [
    gone(STORED_KEYS.path),
    gone(`${STORED_KEYS.path}.cred`),
    { kind: 'script', text: stop },
    ...hookFiles(stack, vault, host).map(({ path }) => gone(path)),
  ];
}

/** They come once Vault is initialised and open. Neither turning it on nor off restarts Vault. */
export function unsealPhases(stack: Stack, vault: VaultConfig, hosts: Host[]): Phase[] {
  if (vault.unseal === 'manual') return [{ title: TITLE, hosts, resources: (host) => withoutHook(stack, vault, host) }];
  return [
    { title: 'Unseal keys', resources: hosts.map(storedKeys) },
    {
      title: TITLE,
      hosts,
      resources: (host) => [{ kind: 'service', name: SERVICE, files: hookFiles(stack, vault, host) }],
    },
  ];
}

function wouldUnseal(host: Host): Check {
  const cure = 'Run `warrenctl apply vault`.';
  const trial = [
    call('read_service', SERVICE),
    `$enabled || fail '${SERVICE} is not enabled'`,
    // systemd starts it anew with Vault.
    host.facts.init === 'openrc' ? `$running || fail '${SERVICE} does not run'` : '',
    call(PROGRAM, 'test'),
  ].join('\n');
  return {
    id: 'vault.automatic-unseal',
    subject: host.name,
    should: 'Vault should be able to unseal itself after a restart',
    async probe(run) {
      const fault = await faultOfKeys(run, host);
      if (fault) return { was: `not: its copy of the keys is ${fault}`, cure };
      const { exitCode, stderr } = await (await run.connection(host.name)).attempt(trial);
      return exitCode === 0
        ? undefined
        : { was: `not: ${stderr.trim().replace(/\.$/, '').replaceAll(/\s+/g, ' ')}`, cure };
    },
  };
}

export function unsealChecks({ config, hosts }: Stack): Check[] {
  if (config.vault?.unseal !== 'automatic') return [];
  return hosts.filter(isServer).map(wouldUnseal);
}
