import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import type { Lab } from '../../lab/lab.ts';
import { OPERATOR } from '../../lab/network.ts';
import { packageRoot } from '../../src/package.ts';

const PORT = 5443;

/** Keeps registry-proxy.ts up in a lab for the enclosing suite. Every repository in it is the lab's `rabbitmq`. */
export function usePrivateRegistry(lab: () => Lab) {
  const file = (name) => join(lab().directory, '..', name);
  const registry = {
    host: `${OPERATOR}:${PORT}`,
    certificate: () => file('registry.crt'),
    /**
     * Starts afresh. `login` is USER:PASSWORD. `tags` gives a further tag for one of the lab's, or for an index of a list
     * of architectures. With `silent` nothing is answered, and with `noBlobs` manifests are served but layers are not.
     */
    set(settings) {
      writeFileSync(file('proxy.json'), JSON.stringify(settings));
      writeFileSync(file('proxy.log'), '');
    },
    /** The logins that were sent since `set`. */
    logins: () => [...new Set(readFileSync(file('proxy.log'), 'utf8').split('\n').filter(Boolean))],
  };
  let proxy;
  beforeAll(async () => {
    registry.set({});
    const args = ['--import', 'tsx', 'test/support/registry-proxy.ts', file(''), String(PORT)];
    proxy = lab().exec(process.execPath, args, { cwd: packageRoot });
    const ended = await Promise.race([once(proxy.stdout, 'data').then(() => undefined), proxy]);
    if (ended) throw new Error(`The registry's proxy did not start: ${ended.stderr}`);
  });
  afterAll(async () => {
    proxy?.stdin.end();
    await proxy;
  });
  return registry;
}
