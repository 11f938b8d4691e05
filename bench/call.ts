// Runs inside a lab's network: `call.ts LINE`. Prints the seconds that the built API takes to load the configuration and
// to do what that command does.
import { join } from 'node:path';
import { packageRoot } from '../src/package.ts';
import { COMMANDS } from './command-list.ts';

const api: typeof import('../src/index.ts') = await import(join(packageRoot, 'dist/index.js'));
const start = performance.now();
await COMMANDS.find(({ line }) => line === process.argv[2])?.call?.(api, await api.load());
console.log((performance.now() - start) / 1000);
