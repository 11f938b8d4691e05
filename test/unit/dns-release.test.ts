// What a destroy leaves of the files that warrenctl shares with others.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { releaseFunctions } from '../../src/components/dns/docker.ts';
import { createRenderer } from '../../src/text/templates.ts';
import { planWith } from '../support/host-library.ts';
import { scratchFolder } from '../support/scratch.ts';

const OWN = ['169.254.53.53'];
const BLOCK = '# From here on, managed by warrenctl.\nours\n# Up to here, managed by warrenctl.\n';

async function destroyed(name, original, present, folder = scratchFolder()) {
  const [file, home] = [join(folder, name), join(folder, 'records/dns')];
  mkdirSync(dirname(`${home}/original${file}`), { recursive: true });
  writeFileSync(`${home}/ledger`, `file ${file}\n`);
  if (original !== undefined) writeFileSync(`${home}/original${file}`, original);
  writeFileSync(file, present);
  const undo = `component dns; keep_all_edits; undo_file ${file}`;
  await planWith(dirname(home), `${releaseFunctions(createRenderer())}\n${undo}`);
  return existsSync(file) ? readFileSync(file, 'utf8') : undefined;
}

const ours = `"dns": ${JSON.stringify(OWN)}`;

test.for([
  ['that warrenctl made goes', undefined, `{\n  ${ours}\n}\n`, undefined],
  ['that nobody has edited is as before', '{ "debug": true }', `{\n  ${ours}, "debug": true }\n`, '{ "debug": true }'],
  [
    'keeps a key that was added',
    undefined,
    `{\n  ${ours},\n  "data-root": "/srv"\n}\n`,
    '{\n  "data-root": "/srv"\n}\n',
  ],
  ['gets its earlier dns back', '{"dns":["192.0.2.1"]}', `{${ours}, "a": 1}\n`, '{"dns": ["192.0.2.1"], "a": 1}\n'],
  ["keeps a dns that is no longer warrenctl's", undefined, '{"dns": ["192.0.2.2"]}\n', '{"dns": ["192.0.2.2"]}\n'],
  ['that is no JSON any more stays as it is', '{}', `{${ours}, "a"\n`, `{${ours}, "a"\n`],
])('a daemon.json %s', async ([, original, present, left]) => {
  expect(await destroyed('daemon.json', original, present)).toBe(left);
});

test('a daemon.json loses its dns and nothing else, wherever that stands', async () => {
  const keys = fc.oneof(
    fc.constantFrom('dns-search', '"dns":', '}', ',', '\\'),
    fc.string().filter((key) => key !== 'dns'),
  );
  const objects = fc.dictionary(keys, fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.constant({ dns: OWN })));
  await fc.assert(
    fc.asyncProperty(objects, objects, fc.constantFrom(0, 2), async (before, behind, indent) => {
      const text = JSON.stringify({ ...before, dns: OWN, ...behind }, null, indent);
      const { dns: _, ...rest } = JSON.parse(text);
      expect(JSON.parse((await destroyed('daemon.json', '{"gone": 1}', text))!)).toEqual(rest);
    }),
    { numRuns: 25 },
  );
}, 30_000);

test.for([
  [undefined, BLOCK, undefined],
  ['own', `own\n${BLOCK}`, 'own'],
  ['own\n', `own\n${BLOCK}added\n`, 'own\nadded\n'],
  [undefined, `${BLOCK}added\n`, 'added\n'],
])('a file that was %j and is %j loses only the block', async ([original, present, left]) => {
  expect(await destroyed('head', original, present)).toBe(left);
});
