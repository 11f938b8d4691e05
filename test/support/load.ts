// Runs inside a lab's network until its input ends: `load.ts STATE_FILE ADDRESS...`. Reads from Vault, counts the
// servers of each kind that are up, and then prints what it saw as JSON.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { directEndpoint } from '../../src/net/endpoint.ts';
import { HttpClient } from '../../src/net/http.ts';

const [stateFile, ...addresses] = process.argv.slice(2);

/** Asks every server at once, and counts those that answer with a success. It follows a rotation of the state's keys. */
function counter(port, path, tokenKey = '') {
  let [clients, known] = [[] as HttpClient[], ''];
  return async () => {
    const state = JSON.parse(readFileSync(stateFile!, 'utf8')).values;
    const ca = state['public/rotation/both-cas'] ?? state['public/tls/ca'];
    const tls = { ca, cert: state['public/tls/operator'], key: state['tls/operator/key'] };
    if (known !== ca + tls.cert) {
      for (const client of clients) client.close();
      clients = addresses.map((address) => new HttpClient(directEndpoint('', `https://${address}:${port}`, tls)));
      known = ca + tls.cert;
    }
    const request = { path, headers: { 'x-vault-token': state[tokenKey] }, seconds: 8 };
    const answers = await Promise.all(clients.map((client) => client.send(request).catch(() => undefined)));
    return answers.filter((answer) => answer?.status === 200).length;
  };
}

const COUNTERS = {
  consul: counter(8501, '/v1/status/leader'),
  vault: counter(8200, '/v1/sys/health?standbyok=true'),
  nomad: counter(4646, '/v1/status/leader?stale'),
  reads: counter(8200, '/v1/sys/policies/acl/default', 'vault/root-token'),
};

process.stdin.resume();
const seen = Object.entries(COUNTERS).map(async ([name, count]) => {
  const samples: [number, number][] = [];
  while (!process.stdin.readableEnded) {
    const up = await count();
    samples.push([Date.now() / 1000, up]);
    await sleep(300);
  }
  return [name, samples];
});
process.stdout.write(JSON.stringify(Object.fromEntries(await Promise.all(seen))), () => process.exit());
