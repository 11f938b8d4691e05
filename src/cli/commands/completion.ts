import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { packageRoot } from '../../package.ts';

export async function run([shell]: string[]): Promise<number> {
  process.stdout.write(readFileSync(join(packageRoot, 'templates/completion', `warrenctl.${shell}`)));
  return 0;
}
