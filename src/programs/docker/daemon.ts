// The two calls of Docker's API that warrenctl makes.
import * as z from 'zod';
import { parseAnswer } from '../../net/answer.ts';
import { dockerSays } from './messages.ts';
import { parseImage } from './reference.ts';
import { type Answer, linuxArchitectures, type Login, platform } from './registry.ts';

const PULL_SECONDS = 1800;

export const NO_REASON = 'the registry answered with an error, and gave no reason';

/** Carries an HTTP request to the daemon, and gives what has come back within so many seconds. */
export type Carry = (request: string, seconds: number) => Promise<string>;

/** One of the JSON objects that the daemon answers with, a line each. */
const line = () =>
  z
    .object({
      message: z.string(),
      error: z.string(),
      status: z.string(),
      Descriptor: z.object({}),
      Platforms: z.array(platform()).nullable(),
    })
    .partial();

type Said = z.output<ReturnType<typeof line>>;

async function exchange(carry: Carry, call: string, seconds: number, image: string, login?: Login): Promise<Said[]> {
  const auth = JSON.stringify(login ? { ...login, serveraddress: parseImage(image).registry } : {});
  // Docker wants the padding that Node's base64url leaves out.
  const encoded = Buffer.from(auth).toString('base64').replaceAll('+', '-').replaceAll('/', '_');
  // HTTP/1.0, so that the answer is not chunked.
  const request = `${call} HTTP/1.0\r\nHost: docker\r\nContent-Length: 0\r\nX-Registry-Auth: ${encoded}\r\n\r\n`;
  const start = Date.now();
  const output = await carry(request, seconds);
  if (!output && Date.now() - start < seconds * 1000) return [{ message: 'the Docker daemon does not answer' }];
  const objects = output.split('\n').flatMap((text): unknown[] => (/^\{.*\}\r?$/.test(text) ? [JSON.parse(text)] : []));
  return parseAnswer(`Docker, asked for ${image},`, z.array(line()), objects);
}

function refusal(said: Said[], seconds: number): Answer {
  const reason = said
    .map(({ message, error }) => error ?? message)
    .find(Boolean)
    ?.replace(/\s+/g, ' ')
    .trim();
  if (!reason || dockerSays('gave up', reason)) return { is: 'unknown', reason: `no answer in ${seconds} s` };
  if (dockerSays('no reason', reason)) return { is: 'unknown', reason: NO_REASON };
  return { is: (['denied', 'absent'] as const).find((meaning) => dockerSays(meaning, reason)) ?? 'unknown', reason };
}

/** Has the daemon ask the registry, through its own proxy and mirrors and with its own CAs. Nothing is fetched. */
export async function askDocker(
  carry: Carry,
  image: string,
  login: Login | undefined,
  seconds: number,
): Promise<Answer> {
  const said = await exchange(carry, `GET /distribution/${image}/json`, seconds, image, login);
  const found = said.find(({ Descriptor }) => Descriptor);
  return found ? { is: 'there', architectures: linuxArchitectures(found.Platforms ?? []) } : refusal(said, seconds);
}

/** Pulls an image, or gives why it could not. */
export async function pullImage(carry: Carry, image: string, login: Login | undefined): Promise<Answer | undefined> {
  const { tag = '', digest } = parseImage(image);
  // Without a tag, Docker would pull every one.
  const query = new URLSearchParams({ fromImage: image, tag: digest ?? tag });
  const said = await exchange(carry, `POST /images/create?${query}`, PULL_SECONDS, image, login);
  const isDone = said.some(({ status }) => dockerSays('pulled', status)) && !said.some(({ error }) => error);
  return isDone ? undefined : refusal(said, PULL_SECONDS);
}
