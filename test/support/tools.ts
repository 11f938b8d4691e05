import type { TestContext } from 'vitest';
import { prepareMachine } from '../../lab/machine.ts';
import { messageOf } from '../../src/errors.ts';
import { isInstalled } from './scratch.ts';

/** Installs programs whose package has their name. Where the distribution has none, the test is skipped. */
export async function needsTools(context: TestContext, ...programs: string[]) {
  for (const program of programs) {
    if (await isInstalled(program)) continue;
    await prepareMachine(console.log, { [`/usr/bin/${program}`]: program }).catch((error) =>
      context.skip(`${program} could not be installed: ${messageOf(error).trim().split('\n').at(-1)}`),
    );
  }
}
