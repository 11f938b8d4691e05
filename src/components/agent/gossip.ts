import { randomBytes } from 'node:crypto';
import type { Rotation } from '../../engine/lifecycle/parts.ts';
import type { Run } from '../../engine/run.ts';
import { asPassing } from '../../net/api.ts';
import type { KeyChange } from '../../programs/hashicorp/agent.ts';
import { replaceSecret } from '../../engine/lifecycle/rotation-marks.ts';
import type { Program } from './program.ts';

const keyOf = (program: string): string => `${program.toLowerCase()}/gossip-key`;
const newKey = (): string => randomBytes(32).toString('base64');

export function gossipKey({ state }: Run, program: string): string {
  return state.ensure(keyOf(program), newKey);
}

export function gossipRotation({ program, of }: Program): Rotation {
  const change = (run: Run, action: KeyChange, key: string): Promise<void> =>
    of(run)
      .changeGossipKey(action, key)
      .catch((error: unknown) => Promise.reject(asPassing(error)));
  return {
    what: `${program}'s gossip key`,
    introduce(run) {
      const spread = (key: string): Promise<void> => change(run, 'install', key).then(() => change(run, 'use', key));
      return replaceSecret(run.state, keyOf(program), newKey, spread, { keepsFormer: false });
    },
    async withdraw(run) {
      const own = gossipKey(run, program);
      await change(run, 'use', own);
      for (const key of await of(run).gossipKeys()) if (key !== own) await change(run, 'remove', key);
    },
  };
}
