// The rules of who may import what. Each says why it exists and how to mend a breach.
import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { expect, test } from 'vitest';
import { COMPONENT_NAMES } from '../../src/config/components.ts';
import { NEEDS, withNeeds } from '../../src/config/needs.ts';
import { packageRoot } from '../../src/package.ts';

const { dependencies } = JSON.parse(readFileSync(join(packageRoot, 'package.json'), 'utf8'));
/** The development dependencies that scripts/build.js puts into dist/. */
const BUNDLED = [
  ['@exodus/bytes', 'asn1js', 'axios', 'commander', 'dns-packet', 'handlebars'],
  ['node-vault', 'ora', 'pkijs', 'tar-stream', 'undici', 'yaml'],
].flat();
const IMPORT = /^(?:import|export) (type )?(?:[^;'=]*? from )?'([^']+)'|\bimport\('([^']+)'\)/gm;

/** `to` is a path from the project's root, or a package's name. `how` is static, type or lazy. */
function importsOf(from, text) {
  return [...text.matchAll(IMPORT)].map(({ 0: statement, 1: type, 2: eager, 3: lazy, index }) => {
    const name = eager ?? lazy;
    const to = name.startsWith('.') ? posix.join(posix.dirname(from), name) : name;
    return {
      statement,
      from,
      to,
      line: text.slice(0, index).split('\n').length,
      how: lazy ? 'lazy' : type ? 'type' : 'static',
    };
  });
}

const IMPORTS = readdirSync(join(packageRoot, 'src'), { recursive: true })
  .filter((file) => file.endsWith('.ts'))
  .flatMap((file) => importsOf(`src/${file}`, readFileSync(join(packageRoot, 'src', file), 'utf8')));

const between = (from, to) => (each) => from.test(each.from) && to.test(each.to);
const packageOf = (name) => /^(?:@[^/]+\/)?[^/]+/.exec(name)![0];
const componentOf = (path) => COMPONENT_NAMES.find((name) => path.startsWith(`src/components/${name}/`));

/** All that src/ holds, from the top down. Each may import only what comes after it, so no circle can join two. */
const LAYERS = [
  ['cli', 'index.ts', 'operations', 'project', 'components', 'engine', 'programs'],
  ['host', 'releases', 'archive', 'state', 'crypto', 'net', 'config', 'text'],
  ['async.ts', 'terminal.ts', 'version.ts', 'package.ts', 'errors.ts'],
].flat();
const layerOf = (path) => LAYERS.indexOf(path.split('/')[1]);

/** The two imports that point backwards. Both are of types alone, so neither is there once the code is compiled. */
const EXCEPTIONS = [
  // Config is inferred from the components' own schemas. The other way would be to write each key down twice.
  ['src/config/types.ts', 'src/project/schema.ts'],
  // A component's methods are given the run, and a run knows every component, to ask each for its quorum and its ports.
  ['src/engine/run.ts', 'src/engine/component.ts'],
];
const isException = ({ from, to, how }) => how === 'type' && EXCEPTIONS.some(([a, b]) => a === from && b === to);

/** `example` is an import that the rule must refuse. */
const RULES = [
  {
    name: 'src/ imports only itself, Node and the dependencies',
    breaks: ({ to }) =>
      !/^(src\/|node:)/.test(to) && ![...Object.keys(dependencies), ...BUNDLED].includes(packageOf(to)),
    example: ['src/operations/x.ts', "import { x } from '../../lab/lab.ts';"],
    why: 'The lab, the tests and the development tools are not there once warrenctl is installed.',
    mend: 'Move the code into src/, or list the package under "dependencies".',
  },
  {
    name: 'a folder imports only the folders below it',
    breaks: (each) => each.to.startsWith('src/') && layerOf(each.to) < layerOf(each.from) && !isException(each),
    example: ['src/engine/x.ts', "import type { X } from '../components/consul/names.ts';"],
    why: 'Then each can be read and tested without those above it: the engine knows no component, and a client no run.',
    mend: 'Pass the value or a function in from the caller, or move what both need further down.',
  },
  {
    name: 'only src/cli/ knows the terminal',
    breaks: between(/^src\/(?!cli\/)/, /^(commander|ora)$/),
    example: ['src/engine/x.ts', "import ora from 'ora';"],
    why: "The same operations serve the programmatic API, inside another's program.",
    mend: 'Return the result, throw a Failure, or report through Progress.',
  },
  {
    name: 'a component imports only those that it leads to in the graph',
    breaks({ from, to }) {
      const [own, other] = [componentOf(from), componentOf(to)];
      if (!other || !from.startsWith('src/components/') || /^src\/components\/(index|sections)\.ts$/.test(from))
        return false;
      return !own || !withNeeds([own], NEEDS).includes(other);
    },
    example: ['src/components/dns/x.ts', "import { JOB } from '../rabbitmq/names.ts';"],
    why: '`warrenctl graph` says what depends on what, and a component must work without those that come after it.',
    mend: 'Let the operation, or src/components/index.ts, hand the one what it needs of the other. Or declare the need in src/config/needs.ts.',
  },
  {
    name: "the configuration is read with only the components' sections",
    breaks: between(/^src\/project\//, /^src\/(engine\/|state\/|components\/(?!sections\.ts))/),
    example: ['src/project/x.ts', "import { consul } from '../components/consul/index.ts';"],
    why: '`validate` touches nothing, and every command waits for it to load.',
    mend: "Put the check in the component's rules.ts.",
  },
  {
    name: 'components start no program and open no SSH connection',
    breaks: between(/^src\/components\//, /^(execa$|node:child_process$|src\/host\/(ssh|shell|transport)\.ts)/),
    example: ['src/components/dns/x.ts', "import { execa } from 'execa';"],
    why: 'A component describes, and the engine does: once for each host, in batches, under its lock.',
    mend: 'Describe a resource, or use run.connection() inside a check.',
  },
  {
    name: 'only src/text/ renders templates',
    breaks: between(/^src\/(?!text\/)/, /^handlebars/),
    example: ['src/components/dns/x.ts', "import Handlebars from 'handlebars';"],
    why: "That renderer is strict, has the escapers, and honours the user's own templates.",
    mend: 'Call stack.render().',
  },
  {
    name: 'large libraries are loaded only when they are used',
    breaks: ({ from, to, how }) =>
      how === 'static' &&
      !/^src\/crypto\/(x509|pkcs12)\.ts$/.test(from) &&
      /^(src\/crypto\/(x509|pkcs12)\.ts|pkijs|tar-stream|axios(\/.*)?|asn1js|age-encryption|amqplib|node-vault|openpgp|undici(\/.*)?)$/.test(
        to,
      ),
    example: ['src/releases/x.ts', "import { verify } from 'openpgp';"],
    why: 'Each would add to the start of every run, also of one that has nothing to change.',
    mend: 'Use `await import()` where it is needed, and `import type` for its types.',
  },
  {
    name: 'zod is imported as a namespace',
    breaks: ({ statement }) => statement === "import { z } from 'zod'",
    example: ['src/config/x.ts', "import { z } from 'zod';"],
    why: 'Only then can the build leave out its unused parts, which are most of it.',
    mend: "Write `import * as z from 'zod'`.",
  },
  {
    name: 'the parser of the command line loads nothing else',
    breaks: (each) =>
      each.how === 'static' &&
      between(
        /^src\/cli\/(main|program)\.ts/,
        /^(?!node:|commander$|src\/package\.ts|src\/cli\/program|src\/config\/components\.ts|src\/engine\/lifecycle\/rotation-kinds\.ts)/,
      )(each),
    example: ['src/cli/program.ts', "import { load } from '../project/project.ts';"],
    why: '`--help` should take little longer than Node does to start.',
    mend: "Do the work in the command's own file, which is loaded with import().",
  },
];

test.for(RULES)('$name', ({ name, breaks, example, why, mend }) => {
  expect(importsOf(...example).filter(breaks), 'the rule should refuse its own example').toHaveLength(1);
  const places = IMPORTS.filter(breaks).map(({ from, line, to }) => `  ${from}:${line} imports ${to}`);
  if (places.length > 0) expect.fail([`Broken rule: ${name}.`, ...places, `Why: ${why}`, `Mend: ${mend}`].join('\n'));
});

test('src/ holds only the folders and the few files that are listed', () => {
  const others = readdirSync(join(packageRoot, 'src')).filter((name) => !LAYERS.includes(name));
  expect(others, 'Move it into the folder that it serves, or give it a place in LAYERS').toEqual([]);
});

/** For each import that closes a circle, the files on that circle. */
function circlesIn(imports) {
  const [circles, seen] = [[], new Set()];
  function follow(path) {
    const file = path.at(-1);
    if (path.indexOf(file) < path.length - 1) circles.push(path.slice(path.indexOf(file)).join(' -> '));
    if (seen.has(file)) return;
    seen.add(file);
    for (const { from, to } of imports) if (from === file) follow([...path, to]);
  }
  for (const { from } of imports) follow([from]);
  return circles;
}

test('no file imports itself by way of others, also not for a type', () => {
  expect(circlesIn(['ab', 'bc', 'cb'].map(([from, to]) => ({ from, to })))).toEqual(['b -> c -> b']);
  const circles = circlesIn(IMPORTS.filter((each) => !isException(each)));
  expect(circles, 'None of these can be read alone. Move what they share into the lowest of them').toEqual([]);
});

test('the folders within a folder form no circle', () => {
  const steps = IMPORTS.filter((each) => each.to.startsWith('src/') && !isException(each)).flatMap(({ from, to }) => {
    const [own, other] = [from, to].map((path) => path.split('/').slice(0, -1));
    const fork = own.findIndex((name, depth) => name !== other[depth]) + 1;
    return fork > 0 && fork <= other.length
      ? [[own, other].map((path) => path.slice(0, fork).join('/')).join(' ')]
      : [];
  });
  expect(steps).toContain('src/components/rabbitmq/rollout src/components/rabbitmq/job');
  const pairs = [...new Set(steps)].map((step) => step.split(' '));
  const circles = circlesIn(pairs.map(([from, to]) => ({ from, to })));
  expect(circles, 'Move the file that points back into the folder that it needs').toEqual([]);
});

test('every dependency is imported', () => {
  const used = new Set(IMPORTS.map(({ to }) => packageOf(to)));
  const unused = Object.keys(dependencies).filter((name) => !used.has(name));
  expect(unused, 'Every user installs these, but src/ imports none of them. Remove them from package.json').toEqual([]);
});

test('the engine names no component in its code', () => {
  const named = new RegExp(`['.](${COMPONENT_NAMES.join('|')})\\b(?![-/])`);
  const places = [...new Set(IMPORTS.map(({ from }) => from))]
    .filter((file) => file.startsWith('src/engine/'))
    .flatMap((file) =>
      readFileSync(join(packageRoot, file), 'utf8')
        .split('\n')
        .flatMap((line, index) => (!/^\s*(\/\/|\/?\*)/.test(line) && named.test(line) ? [`${file}:${index + 1}`] : [])),
    );
  expect(
    places,
    'The engine treats all components alike. What only one of them does belongs in the operation that needs it',
  ).toEqual([]);
});

test('each component comes after those that it needs', () => {
  const late = NEEDS.filter(({ component, on }) => COMPONENT_NAMES.indexOf(on) >= COMPONENT_NAMES.indexOf(component));
  expect(late, 'They are applied in the order of src/config/components.ts. Move it down there').toEqual([]);
});
