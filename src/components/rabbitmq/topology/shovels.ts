import type { Run } from '../../../engine/run.ts';
import { Failure } from '../../../errors.ts';
import type { Table } from '../../../programs/rabbitmq/shapes.ts';
import { pkiOf } from '../../pki/names.ts';
import { readSecret } from '../../vault/resources.ts';
import type { Item } from './items.ts';
import type { ShovelEnd } from './schema.ts';

/** A URL without a host stays inside the cluster, and needs no login. */
const localUrl = (vhost: string): string => `amqp:///${encodeURIComponent(vhost)}`;

/** Whether an item is a shovel that takes from this queue. */
export function takesFrom({ kind, settings }: Item, { vhost, name }: Item): boolean {
  return kind === 'shovel' && settings['src-uri'] === localUrl(vhost) && settings['src-queue'] === name;
}

export function givesTo({ kind, settings }: Item, { vhost, name }: Item): boolean {
  return kind === 'shovel' && settings['dest-uri'] === localUrl(vhost) && settings['dest-queue'] === name;
}

async function remoteUrl(run: Run, remote: string): Promise<string> {
  const [mount, path] = [pkiOf(run.config).kv_mount, `rabbitmq/remotes/${remote}`];
  const uri = (await run.onceItWorks(path, () => readSecret(run, mount, path)))?.data['uri'];
  if (typeof uri === 'string' && /^amqps?:\/\/\S+$/.test(uri.trim())) return uri.trim();
  throw new Failure(
    `The remote ${remote} needs an AMQP URL in the field uri of Vault's secret ${mount}/${path}.`,
    `Run \`vault kv put ${mount}/${path} uri=-\`, and give it the URL on standard input.`,
  );
}

async function urlOf(run: Run, { vhost, drains }: Item, { remote, virtual_host = vhost }: ShovelEnd): Promise<string> {
  if (remote === undefined) return localUrl(virtual_host);
  const url = await remoteUrl(run, remote);
  return drains
    ? url.replace(/^(amqps?:\/\/[^/?]*)[^?]*/, (_, server: string) => `${server}/${encodeURIComponent(vhost)}`)
    : url;
}

async function settingsOf(run: Run, side: 'src' | 'dest', item: Item, end: ShovelEnd): Promise<Table> {
  const all = {
    protocol: 'amqp091',
    uri: await urlOf(run, item, end),
    queue: end.queue,
    exchange: end.exchange,
    'exchange-key': end.routing_key,
  };
  return Object.fromEntries(
    Object.entries(all).flatMap(([key, value]) => (value === undefined ? [] : [[`${side}-${key}`, value]])),
  );
}

/** The item, with the settings that RabbitMQ takes for a shovel's ends, or an upstream's. */
export async function withEnds(run: Run, item: Item): Promise<Item> {
  if (item.kind === 'federation upstream' && item.remote)
    return { ...item, settings: { ...item.settings, uri: await remoteUrl(run, item.remote) } };
  if (item.kind !== 'shovel' || !item.ends) return item;
  const [from, to] = await Promise.all([
    settingsOf(run, 'src', item, item.ends.from),
    settingsOf(run, 'dest', item, item.ends.to),
  ]);
  return { ...item, settings: { ...from, ...to, 'ack-mode': 'on-confirm' } };
}

/** Text without the logins and options of the URLs in it. */
export function withoutLogins(text: string): string {
  return text.replace(/(amqps?:\/\/)(?:[^"\s]*@)?([^"\s?]*)[^"\s]*/g, '$1$2');
}
