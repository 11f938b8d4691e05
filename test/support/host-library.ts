import { execa } from 'execa';
import { hostLibrary } from '../../src/host/library.ts';
import { platformFacts } from '../../src/host/platforms.ts';
import { createRenderer } from '../../src/text/templates.ts';

/** Runs sh on the hosts' library in its planning mode, which changes nothing, with its records in a folder of the test's. */
export async function planWith(records: string, script: string) {
  const library = hostLibrary(createRenderer(), platformFacts('ubuntu-24.04')!);
  // This machine's own services are none of a test's business.
  const noServices = 'read_service() { running=false enabled=false; }';
  const input = [library, noServices, 'mode=plan records=$RECORDS', script].join('\n');
  return (await execa('sh', ['-eu'], { input, env: { RECORDS: records, LC_ALL: 'C' } })).stdout;
}
