// The part of the registry protocol that tells whether an image is there.
import { once } from 'node:events';
import http, { type IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import type tls from 'node:tls';
import * as z from 'zod';
import { parseAnswer } from '../../net/answer.ts';
import { directEndpoint, reasonOf, socketForRequest } from '../../net/endpoint.ts';
import { dockerSays } from './messages.ts';
import { DOCKER_HUB, parseImage } from './reference.ts';

const MANIFEST_TYPES = [
  'application/vnd.oci.image.index.v1+json',
  'application/vnd.docker.distribution.manifest.list.v2+json',
  'application/vnd.oci.image.manifest.v1+json',
  'application/vnd.docker.distribution.manifest.v2+json',
];
const MOST_BYTES = 4 * 2 ** 20;

export interface Login {
  username: string;
  password: string;
}

/** What a registry, or Docker on its behalf, says of an image. Only an index lists architectures. */
export type Answer = { is: 'there'; architectures: string[] } | { is: 'absent' | 'denied' | 'unknown'; reason: string };

/** How to reach a registry. */
export interface Way {
  dial(host: string, port: number): Promise<Duplex>;
  seconds: number;
  /** In place of the registry that the image names. */
  url?: string;
  tls?: tls.ConnectionOptions;
  /** Sent only to a server whose certificate is verified, whatever `tls` says. */
  login?: Login;
}

type Reply = Awaited<ReturnType<typeof get>>;
type Get = (url: URL, authorization?: string) => Promise<Reply>;

export const platform = () => z.object({ os: z.string().optional(), architecture: z.string().optional() });

export function linuxArchitectures(platforms: (z.output<ReturnType<typeof platform>> | undefined)[]): string[] {
  // An index also lists its attestations, as unknown/unknown.
  const known = platforms.filter((platform) => platform?.architecture && platform.architecture !== 'unknown');
  const names = known.map((each) =>
    each?.os === 'linux' ? `${each.architecture}` : `${each?.os}/${each?.architecture}`,
  );
  return [...new Set(names)];
}

async function get(way: Way, signal: AbortSignal, url: URL, authorization?: string) {
  const options = { ...way.tls, ...(way.login && { rejectUnauthorized: true }) };
  const direct = directEndpoint('', url.origin, options);
  const endpoint = { ...direct, dial: () => way.dial(direct.host, direct.port) };
  if (way.login && !endpoint.tls) throw new Error(`${url.host} would get the login without TLS`);
  const socket = await socketForRequest(endpoint);
  const headers = { host: url.host, accept: MANIFEST_TYPES.join(', '), ...(authorization && { authorization }) };
  try {
    const request = http.get({ path: url.pathname + url.search, headers, signal, createConnection: () => socket });
    // A later error ends the reading below too.
    const [response] = (await once(
      request.on('error', () => {}),
      'response',
    )) as [IncomingMessage];
    let text = '';
    for await (const chunk of response.setEncoding('utf8'))
      if ((text += chunk).length > MOST_BYTES) throw new Error('its answer is too long');
    return { status: response.statusCode ?? 0, headers: response.headers, text };
  } finally {
    socket.destroy();
  }
}

/** What to answer a challenge with. Docker Hub wants a token even of those who have no login. */
async function authorize(ask: Get, challenge: string, repository: string, login?: Login): Promise<string | undefined> {
  const basic = login && `Basic ${Buffer.from(`${login.username}:${login.password}`).toString('base64')}`;
  if (!/^Bearer /i.test(challenge)) return basic;
  const [realm = '', service] = ['realm', 'service'].map(
    (name) => new RegExp(`${name}="([^"]*)"`).exec(challenge)?.[1],
  );
  const url = new URL(realm);
  if (service) url.searchParams.set('service', service);
  url.searchParams.set('scope', `repository:${repository}:pull`);
  const { status, text } = await ask(url, basic);
  if (status !== 200) return undefined;
  const granted = parseAnswer(
    url.host,
    z.object({ token: z.string(), access_token: z.string() }).partial(),
    JSON.parse(text),
  );
  return `Bearer ${granted.token ?? granted.access_token}`;
}

function answerOf({ status, headers, text }: Reply): Answer {
  if (status === 200) {
    const manifests = z.array(z.object({ platform: platform().optional() })).default([]);
    const { data } = z.object({ schemaVersion: z.number(), manifests }).safeParse(JSON.parse(text));
    if (data) return { is: 'there', architectures: linuxArchitectures(data.manifests.map((each) => each.platform)) };
  }
  const reason = `it answered with status ${status}`;
  // A proxy or a web server in the registry's place says 404 too.
  const isRegistry = 'docker-distribution-api-version' in headers || dockerSays('registry lacks it', text);
  if (status === 404 && isRegistry) return { is: 'absent', reason };
  return { is: status === 401 || status === 403 ? 'denied' : 'unknown', reason };
}

/** Asks an image's registry for its manifest. Whatever goes wrong on the way is an answer too. */
export async function askRegistry(image: string, way: Way): Promise<Answer> {
  const { registry, repository, tag, digest } = parseImage(image);
  const origin =
    way.url?.replace(/\/+$/, '') ?? `https://${registry === DOCKER_HUB ? 'registry-1.docker.io' : registry}`;
  const signal = AbortSignal.timeout(way.seconds * 1000);
  const ask: Get = (url, authorization) => get(way, signal, url, authorization);
  try {
    const url = new URL(`${origin}/v2/${repository}/manifests/${digest ?? tag}`);
    const first = await ask(url);
    const authorization =
      first.status === 401 && (await authorize(ask, first.headers['www-authenticate'] ?? '', repository, way.login));
    // Some registries hide a private image from those who have not logged in.
    if (way.login && first.status === 404) return { is: 'unknown', reason: 'it did not ask for the login' };
    return answerOf(authorization ? await ask(url, authorization) : first);
  } catch (error) {
    return { is: 'unknown', reason: signal.aborted ? `no answer in ${way.seconds} s` : reasonOf(error as Error) };
  }
}
