// Both libraries that make API calls, against a server that only echoes.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { connect } from 'node:net';
import { text as textOf } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { createCa, issueCertificate } from '../../src/crypto/x509.ts';
import { directEndpoint } from '../../src/net/endpoint.ts';
import { HttpClient, undici } from '../../src/net/http.ts';
import { recalling, stopRecalling } from '../../src/net/recall.ts';
import { nodeVault } from '../../src/programs/vault/node-vault.ts';

describe.for([
  ['undici', undici],
  ['node-vault', nodeVault],
])('%s', ([, library]) => {
  /** The server echoes paths after its hang-ups, never answers /v1/hang, and redirects /v1/moved. */
  async function setUp({ hangUps = 0, secure = undefined, more = {} } = {}) {
    const seen = { connections: 0, requests: [] };
    const server = secure ? createTlsServer(secure) : createServer();
    server.on('request', async (request, response) => {
      const { url, method, headers, socket } = request;
      seen.requests.push({ url, method, headers, body: await textOf(request) });
      if (hangUps-- > 0) socket.destroy();
      else if (url === '/v1/moved') response.writeHead(307, { location: '/v1/there' }).end();
      else if (url !== '/v1/hang') response.end(url);
    });
    server.on('connection', () => seen.connections++);
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const address = `${secure ? 'https' : 'http'}://127.0.0.1:${server.address().port}`;
    const client = new HttpClient({ ...directEndpoint('Echo', address, {}), ...more });
    onTestFinished(() => {
      vi.unstubAllEnvs();
      client.close();
      server.close();
    });
    const send = (name, request = {}) => client.send({ path: `/v1/${name}`, ...request }, library);
    return { send, seen, address };
  }

  async function identity() {
    const ca = await createCa('CA', 60);
    const { certificate: cert, key } = await issueCertificate(ca, ['127.0.0.1'], 60);
    return { secure: { cert, key }, tls: { ca: ca.certificate } };
  }

  test('requests in turn share one connection, and a burst a few', async () => {
    const { send, seen } = await setUp();
    for (const name of ['a', 'b', 'c']) await send(name);
    expect(seen.connections).toBe(1);
    const names = Array.from({ length: 20 }, (_, index) => `${index}`);
    const answers = await Promise.all(names.map((name) => send(name)));
    expect(answers.map(({ text }) => text)).toEqual(names.map((name) => `/v1/${name}`));
    expect(seen.connections).toBe(3);
  });

  test('far away, connections are made before the burst that needs them', async () => {
    const { secure, tls } = await identity();
    const distance = { kind: 'far', measure: (handshake) => handshake };
    const { send, seen } = await setUp({ secure, more: { tls, distance, ahead: 5 } });
    await send('first');
    await expect.poll(() => seen.connections).toBe(8);
    for (let count = 0; count < 8; count++) send('hang').catch(() => {});
    await expect.poll(() => seen.requests.length).toBe(9);
    expect(seen.connections).toBe(8);
  });

  test('each request gets its own answer, also where that comes before the write is confirmed', async () => {
    const dial = async () => {
      const socket = connect(new URL(address).port, '127.0.0.1');
      const write = socket._write;
      socket._writev = null;
      // A request with a body ends in an empty write.
      socket._write = (chunk, encoding, done) =>
        write.call(socket, chunk, encoding, chunk.length ? done : () => setTimeout(done, 30));
      return socket;
    };
    const { send, address } = await setUp({ more: { dial } });
    const names = Array.from({ length: 20 }, (_, index) => `${index}`);
    const answers = await Promise.all(names.map((name) => send(name, { method: 'POST', body: { name }, seconds: 3 })));
    expect(answers.map(({ text }) => text)).toEqual(names.map((name) => `/v1/${name}`));
  });

  test('a request that hangs does not hold up the next', async () => {
    const { send } = await setUp();
    send('hang').catch(() => {});
    expect((await send('next')).text).toBe('/v1/next');
  });

  test('requests in the queue end by their own deadline, are not sent later, and leave the pool free', async () => {
    const { send, seen } = await setUp();
    await send('first');
    const waits = [0.6, 0.6, 0.6, 0.2].map((seconds) => send(seconds > 0.5 ? 'hang' : 'late', { seconds }));
    const reasons = (await Promise.allSettled(waits)).map(({ reason }) => /waited .* s/.exec(reason.message)?.[0]);
    expect(reasons).toEqual(['waited 0.6 s', 'waited 0.6 s', 'waited 0.6 s', 'waited 0.2 s']);
    expect((await send('next')).text).toBe('/v1/next');
    await sleep(50);
    expect(seen.requests.map(({ url }) => url)).not.toContain('/v1/late');
  });

  test('a burst fails at once where no connection can be made', async () => {
    const { send } = await setUp({ more: { dial: () => sleep(5).then(() => Promise.reject(new Error('no way'))) } });
    const results = await Promise.allSettled(Array.from({ length: 20 }, () => send('it')));
    expect(results.map(({ reason }) => reason.message)).toEqual(Array(20).fill(expect.stringContaining('no way')));
  });

  test('while a run only reads, an answer is asked for once, and afterwards anew', async () => {
    const { send, seen } = await setUp();
    await recalling(async () => {
      for (const method of ['GET', 'GET', 'POST', 'POST']) await send('same', { method });
      await send('same', { headers: { token: 'another' } });
      expect(seen.requests).toHaveLength(4);
      stopRecalling();
      await send('same');
    });
    expect(seen.requests).toHaveLength(5);
  });

  test.for([
    ['a GET', 'GET', (work) => work(), 1, 2, '/it'],
    ['a POST of a run that only reads', 'POST', recalling, 1, 2, '/it'],
    ['a POST that may change something', 'POST', (work) => work(), 1, 1, 'Echo at 127.0.0.1'],
    ['a GET to a service that always hangs up', 'GET', (work) => work(), 9, 2, 'does not answer: socket hang up'],
  ])('after a hang-up, %s is sent again only as often as is safe', async ([, method, within, hangUps, sent, said]) => {
    const { send, seen } = await setUp({ hangUps });
    const headers = { 'x-vault-token': 'the-token' };
    const outcome = await within(() => send('it', { method, headers })).catch((error) => error);
    expect([outcome.text ?? outcome.message, seen.requests.length]).toEqual([expect.stringContaining(said), sent]);
    expect(inspect(outcome, { depth: Infinity, showHidden: true })).not.toContain('the-token');
  });

  test('the environment adds no token, namespace, prefix or proxy, and a redirect is not followed', async () => {
    const { send, seen, address } = await setUp();
    for (const name of ['VAULT_TOKEN', 'VAULT_NAMESPACE', 'VAULT_PREFIX']) vi.stubEnv(name, 'foreign');
    for (const name of ['http_proxy', 'HTTP_PROXY']) vi.stubEnv(name, address);
    for (const name of ['no_proxy', 'NO_PROXY']) vi.stubEnv(name, '');
    expect((await send('moved', { method: 'DELETE', body: { nonce: 1 } })).status).toBe(307);
    expect(seen.requests).toMatchObject([{ url: '/v1/moved', method: 'DELETE', body: '{"nonce":1}' }]);
    expect(JSON.stringify(seen.requests)).not.toContain('foreign');
  });

  test('VAULT_SKIP_VERIFY does not make it trust a stranger', async () => {
    const { send, seen } = await setUp({ secure: (await identity()).secure });
    vi.stubEnv('VAULT_SKIP_VERIFY', 'true');
    await expect(send('it')).rejects.toThrow('unable to verify');
    expect(seen.requests).toEqual([]);
  });
});
