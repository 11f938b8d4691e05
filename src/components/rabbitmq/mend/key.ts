// The Consul key in which the brokers keep their members' names. templates/rabbitmq/warrenctl_guard.erl acts on it.
import type { Run } from '../../../engine/run.ts';
import { Unavailable } from '../../../errors.ts';
import type { Consul } from '../../../programs/consul/client.ts';
import { consulOf } from '../../consul/client.ts';
import { pkiOf } from '../../pki/names.ts';
import { readSecret } from '../../vault/resources.ts';
import { SECRETS } from '../names.ts';

const KEY = 'rabbitmq/members';

export async function discoveryToken(run: Run): Promise<string> {
  const token = (await readSecret(run, pkiOf(run.config).kv_mount, SECRETS.consul))?.data['token'];
  if (token) return token;
  throw new Unavailable("The brokers' Consul token is not in Vault.", 'Run `warrenctl apply pki`.');
}

/** An external Consul need not let warrenctl's own token near the key. */
async function keeper(run: Run): Promise<Consul> {
  return run.config.consul?.external ? consulOf(run).withToken(await discoveryToken(run)) : consulOf(run);
}

/** Undefined where no cluster has been formed, or only by brokers without the guard. */
export async function readKey(run: Run): Promise<string[] | undefined> {
  return (await (await keeper(run)).readKey(KEY))?.split(/\s+/).filter(Boolean);
}

export async function writeKey(run: Run, nodes: string[]): Promise<void> {
  await (await keeper(run)).writeKey(KEY, nodes.toSorted().join(' '));
}

/** Lets brokers without data form a new cluster. */
export async function deleteKey(run: Run): Promise<void> {
  await (await keeper(run)).deleteKey(KEY);
}
