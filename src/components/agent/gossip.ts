import { randomBytes } from 'node:crypto';
import type { Rotation } from '../../engine/life.ts';
import type { Run } from '../../engine/run.ts';
import { asPassing } from '../../net/api.ts';
import { replaceSecret } from '../../rotation/marks.ts';

/** The keys that a gossip pool accepts. A change reaches every member that is alive, or fails. */
export interface Keyring {
  list(run: Run): Promise<string[]>;
  change(run: Run, action: 'install' | 'use' | 'remove', key: string): Promise<unknown>;
}

const keyOf = (program: string): string => `${program.toLowerCase()}/gossip-key`;
const newKey = (): string => randomBytes(32).toString('base64');

export function gossipKey({ state }: Run, program: string): string {
  return state.ensure(keyOf(program), newKey);
}

export function gossipRotation(program: string, keyring: Keyring): Rotation {
  const change: Keyring['change'] = (...request) =>
    keyring.change(...request).catch((error: unknown) => Promise.reject(asPassing(error)));
  return {
    what: `${program}'s gossip key`,
    async introduce(run) {
      await replaceSecret(
        run.state,
        keyOf(program),
        newKey,
        async (key) => {
          await change(run, 'install', key);
          await change(run, 'use', key);
        },
        { keepsFormer: false },
      );
    },
    async withdraw(run) {
      const own = gossipKey(run, program);
      await change(run, 'use', own);
      for (const key of await keyring.list(run)) if (key !== own) await change(run, 'remove', key);
    },
  };
}
