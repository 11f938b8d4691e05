// What npm runs before it packs this package, or installs it from git.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';
import { basename, join } from 'node:path';

const { npm_config_global: isGlobal, npm_config_global_prefix: prefix, npm_execpath: npm } = process.env;
const run = (...args) => execFileSync(process.execPath, args, { stdio: ['ignore', 2, 2] });

// For a git URL, npm runs `npm install` in a temporary clone, and passes --global on to it. So the clone gets no build tools,
// and a link to it takes the place of the folder that the package is about to be unpacked in.
if (isGlobal === 'true') {
  if (!existsSync('node_modules/esbuild')) {
    run(npm, 'ci', '--global=false', '--location=project', '--prefix', '.', '--include=dev', '--ignore-scripts');
  }
  const installed = join(prefix, 'lib/node_modules/warrenctl');
  const clone = realpathSync('.');
  if (basename(clone).startsWith('git-clone') && existsSync(installed) && realpathSync(installed) === clone) {
    unlinkSync(installed);
    mkdirSync(installed);
  }
}
run('scripts/build.js', '--types');
