import type { TestContext } from 'vitest';
import { prepareMachine } from '../../lab/machine.ts';
import { messageOf } from '../../src/errors.ts';
import { isInstalled } from './scratch.ts';

/** Installs programs, each from the package of its name or as [program, package]. Where there is none, the test is skipped. */
export async function needsTools(context: TestContext, ...programs: (string | [string, string])[]) {
  for (const [program, name = program] of programs.map((each) => [each].flat())) {
    if (await isInstalled(program)) continue;
    await prepareMachine(console.log, { [`/usr/bin/${program}`]: name }).catch((error) =>
      context.skip(`${program} could not be installed: ${messageOf(error).trim().split('\n').at(-1)}`),
    );
  }
}
