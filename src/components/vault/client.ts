import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import type { Run } from '../../engine/run.ts';
import type { Member, Stack } from '../../engine/stack.ts';
import { Unavailable, UsageFailure } from '../../errors.ts';
import { Api, type ApiOptions, unlessRefused } from '../../net/api.ts';
import { Vault } from '../../programs/vault/client.ts';
import { VAULT_SAYS } from '../../programs/vault/messages.ts';
import { nodeVault } from '../../programs/vault/node-vault.ts';
import { textOf } from '../../text/decode.ts';
import { agentsApi, externalClient, nearestServers } from '../agent/endpoints.ts';
import { SEAL_KEYS, VAULT } from './names.ts';

/** The AppRole mount, role and policy through which warrenctl does its daily work. */
export const LOGIN = 'warrenctl';
/** The policy and token role of the tokens that `warrenctl env` prints. */
export const OPERATOR = 'warrenctl-operator';
export const LOGIN_KEYS = { role: 'vault/role-id', secret: 'vault/secret-id' };

const OPTIONS: ApiOptions = {
  library: nodeVault,
  notReady: VAULT_SAYS.notReady,
  whenUnavailable: 'If Vault is sealed, run `warrenctl unseal`. Else check that it runs on a majority of its servers.',
  whenForbidden: "Run `warrenctl apply vault`, which brings warrenctl's own policy up to date.",
};

async function managedVault(run: Run, members: Member[]): Promise<Vault> {
  return new Vault(await agentsApi(run, 'Vault', members, VAULT.port, OPTIONS));
}

/** One server, without a token. */
export function vaultServer(run: Run, member: Member): Promise<Vault> {
  return managedVault(run, [member]);
}

/** Whichever server answers, without a token. */
export async function anonymousVault(run: Run): Promise<Vault> {
  const external = run.config.vault?.external;
  if (!external) return managedVault(run, nearestServers(run));
  return run.once('external Vault', () => {
    const api = new Api([externalClient(run, 'Vault', external.address)], {
      ...OPTIONS,
      headers: { 'x-vault-namespace': process.env['VAULT_NAMESPACE'] },
      whenUnavailable: 'Check vault.external.address and VAULT_CACERT, and that Vault is unsealed.',
      whenForbidden: neededPolicy(run.stack),
    });
    return new Vault(api);
  });
}

function tokenFromEnvironment(): string {
  try {
    return process.env['VAULT_TOKEN'] || textOf(readFileSync(join(homedir(), '.vault-token'))).trim();
  } catch {
    throw new UsageFailure('There is no token for the external Vault.', 'Set VAULT_TOKEN, or run `vault login`.');
  }
}

export const LOCKED_OUT = "Vault has locked warrenctl's login out, after logins with wrong keys";

export async function isLockedOut(run: Run): Promise<boolean> {
  const [role, token] = [run.state.get(LOGIN_KEYS.role), run.state.get(SEAL_KEYS.root)];
  if (!role || !token) return false;
  return (await unlessRefused((await anonymousVault(run)).withToken(token).isLockedOut(role), 403)) ?? false;
}

/** A new token of warrenctl's own login, good for an hour. */
export async function logIn(run: Run): Promise<string> {
  const [role_id, secret_id] = [run.state.get(LOGIN_KEYS.role), run.state.get(LOGIN_KEYS.secret)];
  const vault = await anonymousVault(run);
  const token =
    secret_id && (await unlessRefused(vault.issueToken(`auth/${LOGIN}/login`, { role_id, secret_id }), 400, 403, 404));
  if (token) return token;
  const why = (await isLockedOut(run)) ? LOCKED_OUT : "warrenctl's own login to Vault is not set up";
  throw new Unavailable(`${why}.`, 'Run `warrenctl apply vault`.');
}

/** Vault for daily work: with warrenctl's own login, which ends with the run, or an external Vault's token. */
export function vaultApi(run: Run): Promise<Vault> {
  return run.onceItWorks('Vault login', async () => {
    const anonymous = await anonymousVault(run);
    if (run.config.vault?.external) return anonymous.withToken(tokenFromEnvironment());
    const vault = anonymous.withToken(await logIn(run));
    run.onClose(() => vault.revokeToken());
    return vault;
  });
}

/** Everything that warrenctl does in Vault, as a policy. `+` for a mount stands for any. */
export function operatorPolicy(
  { render }: Stack,
  mounts: { root_mount: string; mount: string; kv_mount: string },
  isOwn: boolean,
): string {
  return render('vault/policy-warrenctl.hcl.hbs', {
    root: mounts.root_mount,
    mount: mounts.mount,
    kv: mounts.kv_mount,
    isOwn,
  });
}

/** The cure for an external Vault's token that lacks a permission. */
export function neededPolicy(stack: Stack): string {
  const policy = operatorPolicy(
    stack,
    stack.config.pki ?? { root_mount: 'pki', mount: 'pki_int', kv_mount: 'secret' },
    false,
  );
  return `VAULT_TOKEN must be valid, and this policy covers all that warrenctl does:\n\n${policy.replace(/^#.*\n/, '')}`;
}
