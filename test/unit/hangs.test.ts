// However a connection or a check ends, or fails to, whoever waits on it gets an answer.
import { once } from 'node:events';
import { createServer } from 'node:https';
import { connect } from 'node:net';
import { PassThrough } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { verifyComponents } from '../../src/engine/verify.ts';
import { asSocket } from '../../src/host/socket.ts';
import { certificateOf } from '../../src/net/endpoint.ts';
import { HttpClient } from '../../src/net/http.ts';
import { createCa, issueCertificate } from '../../src/crypto/x509.ts';

const PLACE = { label: 'It', host: '127.0.0.1', port: 1 };

/** A faraway server that wants a certificate which the client lacks. The end of each connection waits for `hangUp`. */
async function refusingServer() {
  const ca = await createCa('CA', 60);
  const { certificate: cert, key } = await issueCertificate(ca, [PLACE.host], 60);
  const server = createServer({ cert, key, ca: ca.certificate, requestCert: true }).listen(0, PLACE.host);
  await once(server, 'listening');
  const refusals = [];
  let hangUp;
  const isHungUp = new Promise((resolve) => (hangUp = resolve));
  const dial = async () =>
    asSocket(async (carry) => {
      const socket = connect(server.address().port, PLACE.host);
      carry({ input: socket, output: socket, stop: () => socket.destroy() });
      socket.on('close', () => refusals.push(socket));
      await isHungUp;
    });
  const distance = { kind: 'far', measure: (handshake) => handshake };
  const client = new HttpClient({ ...PLACE, tls: { ca: ca.certificate }, dial, distance, ahead: 1 });
  onTestFinished(() => {
    client.close();
    server.close();
  });
  return { client, refusals, hangUp };
}

test('a request is not given a spare connection that the server has refused after the handshake', async () => {
  const { client, refusals, hangUp } = await refusingServer();
  await expect(client.send({ path: '/' })).rejects.toThrow('certificate required');
  await expect.poll(() => refusals.length).toBe(4);
  const outcome = client.send({ path: '/', seconds: 3 }).catch(({ message }) => message);
  await Promise.race([outcome, sleep(200)]);
  hangUp();
  expect(await outcome).toMatch(/certificate required|socket hang up/);
});

test('a request ends by its deadline where the dialling never does', async () => {
  const client = new HttpClient({ ...PLACE, dial: () => new Promise(() => {}) });
  const results = await Promise.allSettled([1, 2].map(() => client.send({ path: '/', seconds: 0.1 })));
  expect(results.map(({ reason }) => reason.message)).toEqual(Array(2).fill('It does not answer: waited 0.1 s.'));
});

test('a connection that fails before its request has taken it fails the request, and not the process', async () => {
  for (let turns = 0; turns < 12; turns++) {
    const dial = async () => {
      const stream = new PassThrough({ transform() {} });
      let later = Promise.resolve();
      for (let turn = 0; turn < turns; turn++) later = later.then(() => {});
      void later.then(() => stream.destroy(new Error('no login')));
      return stream;
    };
    const client = new HttpClient({ ...PLACE, tls: {}, dial });
    await expect(client.send({ path: '/', seconds: 1 })).rejects.toThrow(/no login|hang up/);
  }
});

test('reading a certificate fails where the connection closes without an error', async () => {
  const stream = new PassThrough({ transform: () => void setImmediate(() => stream.destroy()) });
  await expect(certificateOf({ ...PLACE, tls: {}, dial: async () => stream })).rejects.toThrow('It: ');
});

test('a check that never answers fails by its name, and the others are reported', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  const check = (id, probe) => ({ id, subject: id, should: 'it should answer', probe });
  const checks = () => [check('silent', () => new Promise(() => {})), check('sound', async () => undefined)];
  const run = {
    config: { hosts: {}, ssh: { parallel: 1 } },
    stack: { hosts: [] },
    state: { entries: () => [] },
    progress: { step() {}, idle() {} },
    components: [],
    unreachable: new Map(),
    onEach: async () => [],
  };
  const results = verifyComponents(run, [{ name: 'consul', checks }]);
  await vi.advanceTimersByTimeAsync(600_000);
  expect(await results).toMatchObject([
    { id: 'silent', status: 'failed', was: 'not checked: Waited 600 s for an answer' },
    { id: 'sound', status: 'passed' },
  ]);
});
