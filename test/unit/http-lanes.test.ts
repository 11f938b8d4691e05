import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, onTestFinished, test, vi } from 'vitest';
import { directEndpoint, HttpClient } from '../../src/net/http.ts';
import { recalling, stopRecalling } from '../../src/net/recall.ts';

/** A server that echoes paths after its hang-ups, and never answers /hang. The client's patience runs out only when a test says so. */
async function setUp(hangUps = 0) {
  const server = createServer(({ url, socket }, response) =>
    hangUps-- > 0 ? socket.destroy() : url === '/hang' || response.end(url),
  ).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const counts = { connections: 0, requests: 0 };
  server.on('request', () => counts.requests++);
  server.on('connection', () => counts.connections++);
  const client = new HttpClient(directEndpoint('Echo', `http://127.0.0.1:${server.address().port}`, {}));
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => {
    vi.useRealTimers();
    client.close();
    server.close();
  });
  return { client, counts };
}

test('a burst of requests shares one connection', async () => {
  const { client, counts } = await setUp();
  const paths = Array.from({ length: 20 }, (_, index) => `/${index}`);
  const answers = await Promise.all(paths.map((path) => client.send({ path })));
  expect(answers.map(({ text }) => text)).toEqual(paths);
  expect(counts.connections).toBe(1);
});

test('a request that hangs does not hold up the next', async () => {
  const { client } = await setUp();
  client.send({ path: '/hang' }).catch(() => {});
  const next = client.send({ path: '/next' });
  vi.advanceTimersByTime(500);
  expect((await next).text).toBe('/next');
});

test('requests in the queue end by their own deadline', async () => {
  const { client } = await setUp();
  const results = await Promise.allSettled([1, 2, 3, 4, 5].map(() => client.send({ path: '/hang', seconds: 0.2 })));
  expect(results.map(({ reason }) => reason.message)).toEqual(Array(5).fill(expect.stringContaining('waited 0.2 s')));
});

test('while a run only reads, an answer is asked for once, and afterwards anew', async () => {
  const { client, counts } = await setUp();
  await recalling(async () => {
    for (const method of ['GET', 'GET', 'POST', 'POST']) await client.send({ method, path: '/same' });
    await client.send({ path: '/same', headers: { token: 'another' } });
    expect(counts.requests).toBe(4);
    stopRecalling();
    await client.send({ path: '/same' });
  });
  expect(counts.requests).toBe(5);
});

test.for([
  ['a GET', 'GET', (work) => work(), 1, 2, '/it'],
  ['a POST of a run that only reads', 'POST', recalling, 1, 2, '/it'],
  ['a POST that may change something', 'POST', (work) => work(), 1, 1, 'Echo at 127.0.0.1'],
  ['a GET to a service that always hangs up', 'GET', (work) => work(), 9, 2, 'does not answer: socket hang up'],
])('after a hang-up, %s is sent again only as often as is safe', async ([, method, within, hangUps, sent, outcome]) => {
  const { client, counts } = await setUp(hangUps);
  const said = await within(() => client.send({ method, path: '/it' })).then(
    ({ text }) => text,
    ({ message }) => message,
  );
  expect([said, counts.requests]).toEqual([expect.stringContaining(outcome), sent]);
});
