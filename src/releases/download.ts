import { createReadStream } from 'node:fs';
import { isUrl } from '../config/values.ts';
import { codeOf, Failure, messageOf } from '../errors.ts';

const SILENCE_MS = 30_000;
const DEADLINE_MINUTES = 60;
const MISSING =
  'Check the version. A mirror needs the archive, the checksums and their signature, and any key of its own.';

/** The content of a URL or a local file. It fails past `mostBytes`, and when the server falls silent. */
export async function download(location: string, mostBytes: number, silenceMs = SILENCE_MS): Promise<Buffer> {
  try {
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of isUrl(location) ? get(location, silenceMs) : createReadStream(location)) {
      size += chunk.length;
      if (size > mostBytes)
        throw new Failure(`${location} is larger than ${mostBytes >> 20} MiB.`, 'Check the mirror.');
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  } catch (error) {
    if (error instanceof Failure) throw error;
    if (!isUrl(location)) throw new Failure(`The mirror cannot be read: ${messageOf(error)}`, MISSING);
    throw unreachable(location, error, silenceMs);
  }
}

async function* get(url: string, silenceMs: number): AsyncGenerator<Buffer> {
  // Node 20's own fetch takes no notice of a proxy.
  const { EnvHttpProxyAgent, interceptors, request } = (await import('undici')).default;
  const agent = new EnvHttpProxyAgent({
    httpProxy: proxyFrom('HTTP_PROXY'),
    httpsProxy: proxyFrom('HTTPS_PROXY'),
    // Proxies commonly allow tunnels only to port 443.
    proxyTunnel: false,
    connectTimeout: silenceMs,
    headersTimeout: silenceMs,
    bodyTimeout: silenceMs,
  });
  // The agent's own limits do not cover a proxy that accepts a connection and then says nothing.
  let timer: NodeJS.Timeout | undefined;
  const silence = new Promise<never>((_resolve, reject) => {
    timer = setTimeout(() => reject(Object.assign(new Error(), { code: 'ETIMEDOUT' })), silenceMs);
  });
  try {
    const { statusCode, body } = await Promise.race([
      silence,
      request(url, {
        dispatcher: agent.compose(interceptors.redirect({ maxRedirections: 5 })),
        headers: { 'user-agent': 'warrenctl' },
        signal: AbortSignal.timeout(DEADLINE_MINUTES * 60_000),
      }),
    ]);
    if (statusCode === 200) return yield* body;
    body.on('error', () => undefined).destroy();
    const cure = statusCode === 404 ? MISSING : 'Check that the server and any proxy allow it, or try again later.';
    throw new Failure(`${url} answered with status ${statusCode}.`, cure);
  } finally {
    clearTimeout(timer);
    await agent.destroy();
  }
}

/** A proxy's URL from the environment. As in curl, the lower-case name comes first and the scheme may be left out. */
function proxyFrom(name: string): string {
  const value = process.env[name.toLowerCase()] || process.env[name] || '';
  const url = value === '' || isUrl(value) ? value : `http://${value}`;
  // The value may hold a password, so it is not repeated.
  if (url && !URL.canParse(url)) throw new Failure(`${name} is not a URL.`, 'Write it as http://host:port.');
  return url;
}

function unreachable(url: string, error: unknown, silenceMs: number): Failure {
  const code = codeOf(error);
  let cause = messageOf(error) || code;
  if (/TIMEOUT|ETIMEDOUT/.test(code)) cause = `nothing came for ${silenceMs / 1000} s`;
  if (error instanceof Error && error.name === 'TimeoutError') cause = `it took over ${DEADLINE_MINUTES} minutes`;
  const cure = /CERT|UNABLE_TO_VERIFY/.test(code)
    ? "If the mirror or a proxy has a private CA, name that CA's file in NODE_EXTRA_CA_CERTS."
    : 'Check the network, HTTPS_PROXY and NO_PROXY. Without a route out, set downloads.mirror.';
  return new Failure(`${url} could not be fetched: ${cause}.`, cure);
}
