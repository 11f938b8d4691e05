// Bundles src/ into dist/: a small launcher, a chunk for each command, and the API. With --types it adds declarations.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { build } from 'esbuild';

// Most runs load the libraries that package.json lists for development, and Node takes longer to find their hundreds of files
// than to run them. So those are bundled, and with them zod, which the API's types need as a package too.
// Of a CommonJS package that is bundled, `import()` gives only the default export.
const BUNDLED = ['zod'];

const manifestOf = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));

const common = {
  bundle: true,
  external: Object.keys(manifestOf('.').dependencies).filter((name) => !BUNDLED.includes(name)),
  platform: 'node',
  target: 'node20',
  minifyWhitespace: true,
  metafile: true,
  logLevel: 'warning',
};

/** A plugin that puts `contents` in the place of a module. */
function replacing(filter, contents) {
  return {
    name: 'replacing',
    setup(bundler) {
      bundler.onResolve({ filter }, ({ path }) => ({ path, namespace: 'replaced' }));
      bundler.onLoad({ filter, namespace: 'replaced' }, () => ({ contents }));
    },
  };
}

/** commander needs this only for commands that are programs of their own, and it would bring in Node's streams. */
const lateChildProcess = replacing(
  /^node:child_process$/,
  "exports.spawn = (...args) => process.getBuiltinModule('child_process').spawn(...args);",
);

/** The command line's parser, as CommonJS, which Node starts sooner. Gives what it loads with `import()` too. */
async function buildLauncher() {
  const entries = {};
  function setAside({ kind, path, resolveDir }) {
    if (kind !== 'dynamic-import') return undefined;
    const source = relative('.', join(resolveDir, path));
    const name = source.replace(/^src\/|\.ts$/g, '').replaceAll('/', '-');
    entries[name] = source;
    return { path: `./${name}.js`, external: true };
  }
  const { metafile } = await build({
    ...common,
    entryPoints: ['src/cli/main.ts'],
    outfile: 'dist/main.cjs',
    define: { 'import.meta.dirname': '__dirname' },
    plugins: [
      lateChildProcess,
      { name: 'commands', setup: (bundler) => bundler.onResolve({ filter: /\.ts$/ }, setAside) },
    ],
  });
  if ('src/errors.ts' in metafile.inputs) {
    throw new Error('src/cli/program.ts reaches src/errors.ts, so there would be two Failure classes. Use import().');
  }
  return { entries, inputs: Object.keys(metafile.inputs) };
}

async function buildModules(entryPoints) {
  const { metafile } = await build({
    ...common,
    entryPoints,
    outdir: 'dist',
    format: 'esm',
    splitting: true,

    // CommonJS packages call `require` for Node's own modules.
    banner: { js: "const require = process.getBuiltinModule('module').createRequire(import.meta.url);" },
  });
  return Object.keys(metafile.inputs);
}

/** Compiles the templates, under the names that src/text/handlebars.ts looks for. */
async function precompileTemplates() {
  const { default: handlebars } = await import('handlebars');
  const options = { strict: true, noEscape: true };
  mkdirSync('dist/templates');
  for (const file of readdirSync('templates', { recursive: true }).filter((name) => name.endsWith('.hbs'))) {
    const source = readFileSync(join('templates', file), 'utf8');
    const name = createHash('sha256')
      .update(JSON.stringify([options, source]))
      .digest('hex')
      .slice(0, 24);
    writeFileSync(`dist/templates/${name}.cjs`, `module.exports = ${handlebars.precompile(source, { ...options })};\n`);
  }
}

/** The licence of a package that was bundled, under its name and version. */
function noticeOf(folder) {
  const { name, version } = manifestOf(folder);
  const file = readdirSync(folder).find((entry) => /^licen[cs]e/i.test(entry));
  const text = readFileSync(join(folder, file ?? 'README.md'), 'utf8');
  // Some have it only at the end of their README.
  const licence = file ? text : /^\(The MIT License\)[^]*SOFTWARE\./m.exec(text)?.[0];
  if (!licence) throw new Error(`${name} has no licence file, and cannot be bundled without one.`);
  return `==> ${name} ${version} <==\n${licence.trim()}\n`;
}

function writeNotices(inputs) {
  const folders = inputs.flatMap((file) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file) ?? []);
  writeFileSync('dist/LICENSES.txt', [...new Set(folders)].sort().map(noticeOf).join('\n'));
}

/** Declares all of src/, and keeps what the API's own declarations lead to. */
function writeTypes() {
  const all = 'dist/all-types';
  const options = ['--noEmit', 'false', '--declaration', '--emitDeclarationOnly', '--noCheck', '--rootDir', '.'];
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', ...options, '--outDir', all], {
    stdio: 'inherit',
  });
  const needed = new Set(['index.d.ts']);
  for (const file of needed) {
    const source = join(all, 'src', file);
    cpSync(source, join('dist/types', file));
    for (const [, path] of readFileSync(source, 'utf8').matchAll(/(?:from |import\()['"](\.[^'"]+)\.ts['"]/g)) {
      needed.add(join(dirname(file), `${path}.d.ts`));
    }
  }
  rmSync(all, { recursive: true });
}

rmSync('dist', { recursive: true, force: true });
const launcher = await buildLauncher();
writeNotices([...launcher.inputs, ...(await buildModules({ ...launcher.entries, index: 'src/index.ts' }))]);
await precompileTemplates();
if (process.argv.includes('--types')) writeTypes();
