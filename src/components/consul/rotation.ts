import { randomUUID } from 'node:crypto';
import type { Config } from '../../config/types.ts';
import type { Rotation, Rotations } from '../../engine/lifecycle/parts.ts';
import type { Run } from '../../engine/run.ts';
import { asPassing } from '../../net/api.ts';
import { replaceSecret } from '../../engine/lifecycle/rotation-marks.ts';
import { formerValues, isFormer } from '../../state/history.ts';
import { refusedToken } from '../agent/acl-bootstrap.ts';
import { caRotation } from '../agent/certificates.ts';
import { OPERATOR_TOKEN } from '../agent/environment.ts';
import { gossipKey, gossipRotation } from '../agent/gossip.ts';
import { managementKey } from '../agent/program.ts';
import { aclsEnabled, revokeSecrets, tokenKey } from './acl.ts';
import { consulCluster, consulOf, consulOn } from './client.ts';

const MANAGEMENT = managementKey('Consul');

/** Makes a token that may do what another may, before any agent asks for it: a client remembers for a while that there is none. */
export async function copyToken(run: Run, from: string | undefined, SecretID: string): Promise<void> {
  const consul = consulOf(run);
  const [model, copy] = await Promise.all([consul.tokenWithSecret(from), consul.tokenWithSecret(SecretID)]);
  if (model && !copy) await consul.putAcl('token', { ...model, AccessorID: undefined, SecretID });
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
      await run.onEach(run.config.consul?.external ? [] : run.stack.servers, (server) =>
        run.waitFor(`Consul on ${server.name} to know the new token`, () =>
          consulOn(run, server).withToken(secret).self(),
        ),
      );
    });
  },
  async withdraw(run) {
    if (!(await aclsEnabled(run))) return;
    await revokeSecrets(
      run,
      [tokenKey(''), MANAGEMENT].flatMap((prefix) => formerValues(run.state, prefix)),
    );
    if (run.config.consul?.external) return;
    for (const token of await consulOf(run).tokens())
      if (token.Description === OPERATOR_TOKEN) await consulOf(run).deleteToken(token);
  },
};

/** All gossip keys are rotated together, so Consul's tells of Nomad's too. */
export async function consulRefusedKeys(run: Run): Promise<string[]> {
  const refused = await refusedToken(run, consulCluster);
  if (refused.length > 0 || !run.state.get(MANAGEMENT)) return refused;
  const keys = await consulOf(run)
    .gossipKeys()
    .catch((error: unknown) => Promise.reject(asPassing(error)));
  return keys.includes(gossipKey(run, 'Consul')) ? [] : ["Consul's gossip key"];
}

export function consulRotations({ consul }: Config): Rotations {
  return consul?.external ? { tokens } : { tokens, gossip: gossipRotation(consulCluster), 'agents-ca': caRotation };
}

export function consulIrreplaceable({ consul }: Config): string[] {
  return [
    consul?.external
      ? "The external Consul's own keys, and CONSUL_HTTP_TOKEN."
      : 'Consul tokens that others made, perhaps with an old key. Look through `consul acl token list`.',
  ];
}
