// `vault.unseal: automatic`: after each start of Vault, the init system runs a script that submits the unseal keys.
import { call } from '../../engine/compile.ts';
import type { Check, Phase } from '../../engine/component.ts';
import type { File, HostResource } from '../../engine/resources.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import { joinParts } from '../../host/library.ts';
import { tlsPaths } from '../agent/certificates.ts';
import { isServer } from '../agent/roster.ts';
import { VAULT, vaultBinary } from './names.ts';
import type { VaultConfig } from './schema.ts';
import { faultOfKeys, STORED_KEYS, storedKeys } from './unseal-keys.ts';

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
