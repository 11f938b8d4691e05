import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { connect, createServer as createTcpServer } from 'node:net';
import { join } from 'node:path';
import { execa } from 'execa';
import { beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { download } from '../../src/releases/download.ts';
import { listen, serving } from '../support/mirror.ts';
import { nodeArguments, scratchFolder } from '../support/scratch.ts';
import { needsTools } from '../support/tools.ts';

vi.setConfig({ testTimeout: 60_000 });

const MIB = 1 << 20;

beforeEach(() => {
  for (const name of ['http_proxy', 'https_proxy', 'no_proxy']) {
    vi.stubEnv(name, undefined);
    vi.stubEnv(name.toUpperCase(), undefined);
  }
});

const urlOf = async (handler) => `http://127.0.0.1:${await listen(createServer(handler))}/file`;

async function freePort() {
  const server = createTcpServer();
  const port = await listen(server);
  await once(server.close(), 'close');
  return port;
}

/** A real tinyproxy on loopback that asks for a login. */
async function startProxy() {
  const [port, config] = [await freePort(), join(scratchFolder(), 'tinyproxy.conf')];
  writeFileSync(config, `Listen 127.0.0.1\nPort ${port}\nBasicAuth me hunter2\nLogLevel Connect\n`);
  const proxy = execa('tinyproxy', ['-d', '-c', config], { reject: false });
  const stop = async () => (proxy.kill(), (await proxy).stdout);
  onTestFinished(stop);
  await vi.waitFor(async () => await once(connect(port, '127.0.0.1').end(), 'connect'), 10_000);
  return { address: `127.0.0.1:${port}`, stop };
}

test.each([
  ['never answers', () => {}, 'nothing came for 0.3 s'],
  ['stops halfway', (_request, response) => response.write('half'), 'nothing came for 0.3 s'],
  ['hangs up halfway', (_request, response) => response.write('half', () => response.destroy()), 'other side closed'],
  ['sends too much', (_request, response) => response.end(Buffer.alloc(MIB + 1)), 'is larger than 1 MiB'],
  ['is out of order', (_request, response) => response.writeHead(503).end('later'), 'answered with status 503'],
])('a server that %s', async (_name, handler, message) => {
  const silenceMs = message.startsWith('nothing') ? 300 : undefined;
  await expect(download(await urlOf(handler), MIB, silenceMs)).rejects.toThrow(message);
});

test('a server that is not there, and a file that is not', async () => {
  await expect(download(`http://127.0.0.1:${await freePort()}/`, MIB)).rejects.toThrow(/not be fetched.*ECONNREFUSED/);
  await expect(download(join(scratchFolder(), 'absent'), MIB)).rejects.toThrow(/mirror cannot be read.*absent/);
});

test('a proxy that says nothing', async () => {
  vi.stubEnv('HTTPS_PROXY', `127.0.0.1:${await listen(createTcpServer((socket) => socket.resume()))}`);
  await expect(download(`https://127.0.0.1:${await freePort()}/`, MIB, 300)).rejects.toThrow('nothing came');
});

test('HTTP_PROXY, HTTPS_PROXY and NO_PROXY are honoured, and a private CA must be named', async ({ skip }) => {
  needsTools({ skip }, 'tinyproxy');
  const cwd = scratchFolder();
  await execa({ cwd })`openssl req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=mirror
    -addext subjectAltName=IP:127.0.0.1`;
  writeFileSync(join(cwd, 'file'), 'content');
  const [key, cert] = ['key', 'cert'].map((name) => readFileSync(join(cwd, name)));
  const secure = `127.0.0.1:${await listen(createTlsServer({ key, cert }, serving(cwd)))}`;
  const [plain, direct, proxy] = [await urlOf(serving(cwd)), await urlOf(serving(cwd)), await startProxy()];

  vi.stubEnv('HTTP_PROXY', `http://me:wrong@${proxy.address}`);
  await expect(download(plain, MIB)).rejects.toThrow(/^(?!.*wrong).*40[17]/);
  vi.stubEnv('HTTP_PROXY', `http://me:hunter2@${proxy.address}`);
  vi.stubEnv('NO_PROXY', new URL(direct).host);
  expect([String(await download(plain, MIB)), String(await download(direct, MIB))]).toEqual(['content', 'content']);

  vi.stubEnv('HTTP_PROXY', undefined);
  vi.stubEnv('HTTPS_PROXY', `me:hunter2@${proxy.address}`);
  await expect(download(`https://${secure}/file`, MIB)).rejects.toMatchObject({
    cure: expect.stringContaining('NODE_EXTRA_CA_CERTS'),
  });
  const code = `import { download } from './src/releases/download.ts';
    console.log(String(await download('https://${secure}/file', 100)));`;
  const { stdout } = await execa('node', await nodeArguments(code), {
    env: { NODE_EXTRA_CA_CERTS: join(cwd, 'cert') },
  });
  expect(stdout).toBe('content');

  const log = await proxy.stop();
  expect(log).toContain(`GET ${plain.replace('/file', '/moved/file')}`);
  expect(log).toContain(`CONNECT ${secure}`);
  expect(log).not.toContain(direct);
});
