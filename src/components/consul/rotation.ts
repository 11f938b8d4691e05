import { randomUUID } from 'node:crypto';
import { waitFor } from '../../async.ts';
import type { Config } from '../../config/schema.ts';
import type { Rotation, Rotations } from '../../engine/life.ts';
import type { Run } from '../../engine/run.ts';
import { asPassing, unlessRefused } from '../../net/api.ts';
import { replaceSecret } from '../../rotation/marks.ts';
import { formerValues, isFormer } from '../../state/history.ts';
import { managementKey, refusedToken } from '../agent/acl-bootstrap.ts';
import { caRotation } from '../agent/certificates.ts';
import { OPERATOR_TOKEN } from '../agent/environment.ts';
import { gossipKey, gossipRotation, type Keyring } from '../agent/gossip.ts';
import { aclsEnabled, type Granted, grantsOf, tokenKey } from './acl.ts';
import { consulAgentApi, consulApi, TOKEN_HEADER } from './client.ts';

const MANAGEMENT = managementKey('Consul');
const KEYRING = '/v1/operator/keyring';
const CATCH_UP_SECONDS = 60;

type Token = Granted & { AccessorID: string; Description: string };

async function findToken(run: Run, secret: string | undefined): Promise<Token | undefined> {
  const own = (await consulApi(run)).withHeaders({ [TOKEN_HEADER]: secret });
  return secret ? unlessRefused(own.get<Token>('/v1/acl/token/self'), 403, 404) : undefined;
}

/** Makes a token that may do what another may, before any agent asks for it: a client remembers for a while that there is none. */
export async function copyToken(run: Run, from: string | undefined, SecretID: string): Promise<void> {
  const [model, copy] = await Promise.all([findToken(run, from), findToken(run, SecretID)]);
  if (!model || copy) return;
  await (
    await consulApi(run)
  ).call('PUT', '/v1/acl/token', { Description: model.Description, ...grantsOf(model), SecretID });
}

export async function revokeSecrets(run: Run, secrets: string[]): Promise<void> {
  await run.onEach(secrets, async (secret) => {
    const token = await findToken(run, secret);
    if (token) await (await consulApi(run)).call('DELETE', `/v1/acl/token/${token.AccessorID}`);
  });
}

async function awaitEveryServer(run: Run, secret: string): Promise<void> {
  await run.onEach(run.config.consul?.external ? [] : run.stack.servers, async (server) => {
    const own = (await consulAgentApi(run, server)).withHeaders({ [TOKEN_HEADER]: secret });
    await waitFor(`Consul on ${server.name} to know the new token`, CATCH_UP_SECONDS, () =>
      own.get<object>('/v1/agent/self'),
    );
  });
}

const tokens: Rotation = {
  what: "warrenctl's tokens in Consul",
  async introduce(run) {
    if (!(await aclsEnabled(run))) return;
    const keys = run.state.entries().map(([key]) => key);
    const own = keys.filter((key) => key.startsWith(tokenKey('')) && !isFormer(key));
    for (const key of own)
      await replaceSecret(run.state, key, randomUUID, (secret) => copyToken(run, run.state.get(key), secret));
    if (!keys.includes(MANAGEMENT)) return;
    await replaceSecret(run.state, MANAGEMENT, randomUUID, async (secret) => {
      await copyToken(run, run.state.get(MANAGEMENT), secret);
      await awaitEveryServer(run, secret);
    });
  },
  async withdraw(run) {
    if (!(await aclsEnabled(run))) return;
    await revokeSecrets(
      run,
      [tokenKey(''), MANAGEMENT].flatMap((prefix) => formerValues(run.state, prefix)),
    );
    if (run.config.consul?.external) return;
    const api = await consulApi(run);
    for (const { AccessorID, Description } of await api.get<Token[]>('/v1/acl/tokens'))
      if (Description === OPERATOR_TOKEN) await api.call('DELETE', `/v1/acl/token/${AccessorID}`);
  },
};

const keyring: Keyring = {
  async list(run) {
    const pools = await (await consulApi(run)).get<{ Keys: Record<string, number> }[]>(KEYRING);
    return [...new Set(pools.flatMap(({ Keys }) => Object.keys(Keys)))];
  },
  change: async (run, action, Key) =>
    (await consulApi(run)).call({ install: 'POST', use: 'PUT', remove: 'DELETE' }[action], KEYRING, { Key }),
};
const gossip = gossipRotation('Consul', keyring);

/** All gossip keys are rotated together, so Consul's tells of Nomad's too. */
export async function consulRefusedKeys(run: Run): Promise<string[]> {
  const refused = await refusedToken(run, 'Consul', consulApi);
  if (refused.length > 0 || !run.state.get(MANAGEMENT)) return refused;
  const keys = await keyring.list(run).catch((error: unknown) => Promise.reject(asPassing(error)));
  return keys.includes(gossipKey(run, 'Consul')) ? [] : ["Consul's gossip key"];
}

export function consulRotations({ consul }: Config): Rotations {
  return consul?.external ? { tokens } : { tokens, gossip, 'agents-ca': caRotation };
}

export function consulIrreplaceable({ consul }: Config): string[] {
  return [
    consul?.external
      ? "The external Consul's own keys, and CONSUL_HTTP_TOKEN."
      : 'Consul tokens that others made, perhaps with an old key. Look through `consul acl token list`.',
  ];
}
