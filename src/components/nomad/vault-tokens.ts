import type { ApiResource } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import type { Stack } from '../../engine/stack.ts';
import type { Vault } from '../../programs/vault/client.ts';
import { replaceValue } from '../../state/history.ts';
import { LOGIN, OPERATOR, vaultApi } from '../vault/client.ts';
import { permitted, vaultPolicy, vaultRole } from '../vault/resources.ts';
import { usesWorkloadIdentity } from './names.ts';

export const SERVER_TOKEN = 'nomad/vault-token';
export const TASK_ROLE = 'nomad-cluster';
const SERVER = 'nomad-server';
const CREATE = `auth/token/create/${SERVER}`;
const PERIOD = 72 * 3600;

/** What Nomad before 1.7 needs in Vault to hand out tokens. An external Nomad's own are left as they are. */
export function tokenFlowResources({ config, render }: Stack): ApiResource[] {
  if (!config.vault || usesWorkloadIdentity(config)) return [];
  const adopts = config.nomad?.external !== undefined;
  const role = {
    disallowed_policies: [SERVER, LOGIN, OPERATOR],
    orphan: true,
    renewable: true,
    token_period: PERIOD,
    token_explicit_max_ttl: 0,
  };
  return [
    vaultPolicy(SERVER, render('nomad/vault-policy.hcl'), adopts),
    vaultRole(`auth/token/roles/${TASK_ROLE}`, role, adopts),
  ];
}

export async function issueServerToken(run: Run): Promise<void> {
  const token = await (await vaultApi(run)).issueToken(CREATE, { policies: [SERVER], display_name: SERVER });
  replaceValue(run.state, SERVER_TOKEN, token);
}

async function liveServerToken(run: Run): Promise<Vault | undefined> {
  const token = run.state.get(SERVER_TOKEN);
  const own = (await vaultApi(run)).withToken(token);
  return token && (await own.isTokenLive()) ? own : undefined;
}

/** The servers' own token. They renew it; one that lapsed while they were down is made anew. */
export function serverTokenResources(): ApiResource[] {
  const token: ApiResource = {
    kind: 'Vault token',
    name: SERVER,
    async observe(run) {
      if (await liveServerToken(run)) return undefined;
      return permitted(run, [CREATE], {
        action: 'create',
        note: 'kept in the state folder',
        perform: () => issueServerToken(run),
      });
    },
    async undo(run) {
      const own = await liveServerToken(run);
      return own && { action: 'remove', perform: () => own.revokeToken() };
    },
  };
  return [
    vaultRole(`auth/token/roles/${SERVER}`, {
      allowed_policies: [SERVER],
      orphan: true,
      renewable: true,
      token_period: PERIOD,
    }),
    token,
  ];
}
