// Talks to the Docker daemon of a host, through templates/rabbitmq/image.sh.
import { call } from '../../../engine/compile.ts';
import type { Run } from '../../../engine/run.ts';
import { parseImage } from './reference.ts';
import { type Answer, linuxArchitectures, type Login, type Platform } from './registry.ts';

const PULL_SECONDS = 1800;

/** Docker has the same word for every error that a registry gives no reason for, a bare 404 among them. */
export const NO_REASON = 'the registry answered with an error, and gave no reason';

/** What a host has of an image. */
export interface ImageState {
  /** With `no-command` there is a daemon, but no `docker` to reach it with. */
  docker: 'up' | 'down' | 'no-command' | 'none';
  /** That of the host's own copy, where it has one. */
  architecture: string | undefined;
  /** Whether a container keeps that copy from Nomad's garbage collection. */
  isKept: boolean;
}

/** Runs lines that call the functions of image.sh, in one round trip. */
export async function onDocker(run: Run, host: string, lines: string[], seconds = 120): Promise<string> {
  const isSlow = run.isFirstInstall && seconds > 600;
  return (await run.connection(host))[isSlow ? 'runBeside' : 'run'](
    [run.stack.render('rabbitmq/image.sh'), ...lines].join('\n'),
    { seconds },
  );
}

export async function imageState(run: Run, host: string, image: string): Promise<ImageState> {
  const output = await onDocker(run, host, [call('image_state', image)]);
  const value = (name: string): string | undefined => new RegExp(`^${name} (.+)$`, 'm').exec(output)?.[1];
  return {
    docker: (value('docker') ?? 'none') as ImageState['docker'],
    architecture: value('architecture'),
    isKept: value('keeper') !== undefined,
  };
}

interface Exchange {
  /** Such as `GET /version`. */
  line: string;
  image: string;
  login: Login | undefined;
  seconds: number;
}

/** One of the JSON objects that the daemon answers with, a line each. */
interface Said {
  message?: string;
  error?: string;
  status?: string;
  Descriptor?: object;
  Platforms?: Platform[] | null;
}

async function exchange(run: Run, host: string, { line, image, login, seconds }: Exchange): Promise<Said[]> {
  const auth = JSON.stringify(login ? { ...login, serveraddress: parseImage(image).registry } : {});
  // Docker wants the padding that Node's base64url leaves out.
  const encoded = Buffer.from(auth).toString('base64').replaceAll('+', '-').replaceAll('/', '_');
  // HTTP/1.0, so that the answer is not chunked.
  const request = `${line} HTTP/1.0\r\nHost: docker\r\nContent-Length: 0\r\nX-Registry-Auth: ${encoded}\r\n\r\n`;
  const start = Date.now();
  const output = await onDocker(run, host, [call('ask_docker', String(seconds), request)], seconds + 60);
  if (!output && Date.now() - start < seconds * 1000) return [{ message: 'the Docker daemon does not answer' }];
  return output.split('\n').flatMap((text) => (/^\{.*\}\r?$/.test(text) ? [JSON.parse(text) as Said] : []));
}

function refusal(said: Said[], seconds: number): Answer {
  const reason = said.map(({ message, error }) => error ?? message).find(Boolean);
  if (!reason || /context canceled/.test(reason)) return { is: 'unknown', reason: `no answer in ${seconds} s` };
  const words = reason.replace(/\s+/g, ' ').trim();
  if (/(^|: )unknown:?$/.test(words)) return { is: 'unknown', reason: NO_REASON };
  if (/unauthorized|denied|no basic auth|authentication required|HTTP 40[13]|\b40[13] [A-Z]/i.test(words))
    return { is: 'denied', reason: words };
  const isAbsent = /manifest unknown|name unknown|not found|HTTP 404|no matching manifest/i.test(words);
  return { is: isAbsent ? 'absent' : 'unknown', reason: words };
}

/** Has the daemon ask the registry, through its own proxy and mirrors and with its own CAs. Nothing is fetched. */
export async function askDocker(
  run: Run,
  host: string,
  image: string,
  login: Login | undefined,
  seconds: number,
): Promise<Answer> {
  const said = await exchange(run, host, { line: `GET /distribution/${image}/json`, image, login, seconds });
  const found = said.find(({ Descriptor }) => Descriptor);
  return found ? { is: 'there', architectures: linuxArchitectures(found.Platforms ?? []) } : refusal(said, seconds);
}

/** Pulls an image. The answer has the architecture of what came. */
export async function pull(run: Run, host: string, image: string, login: Login | undefined): Promise<Answer> {
  const { tag = '', digest } = parseImage(image);
  // Without a tag, Docker would pull every one.
  const query = new URLSearchParams({ fromImage: image, tag: digest ?? tag });
  const said = await exchange(run, host, { line: `POST /images/create?${query}`, image, login, seconds: PULL_SECONDS });
  const isDone = said.some(({ status }) => status?.startsWith('Status: ')) && !said.some(({ error }) => error);
  if (!isDone) return refusal(said, PULL_SECONDS);
  const { architecture } = await imageState(run, host, image);
  return { is: 'there', architectures: architecture ? [architecture] : [] };
}
