import { readdirSync, readFileSync } from 'node:fs';
import { Ajv } from 'ajv';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { parse } from 'yaml';

const isValid = new Ajv({ allowUnionTypes: true }).compile(JSON.parse(readFileSync('warren.schema.json', 'utf8')));
const examples = readdirSync('examples').filter((name) => name.endsWith('.yaml'));

test('the JSON Schema and the reference are current', { timeout: 30_000 }, async () => {
  const result = await execa('node', ['--import', 'tsx', 'scripts/generate-docs.ts', '--check'], { reject: false });
  expect(result).toMatchObject({ stderr: '', exitCode: 0 });
});

test.each([...examples.map((name) => `examples/${name}`), 'test/fixtures/format-1/warren.yaml'])(
  'the JSON Schema accepts %s',
  (file) => {
    isValid(parse(readFileSync(file, 'utf8'), { merge: true }));
    expect(isValid.errors).toBeNull();
  },
);

test.each([
  ['hosts: { a: }\ndns:\nx-anchors: 1', true],
  ['dsn:', false],
  ['pki:', false],
  ['pki: { domain: a, root_ttl: 10 }', false],
  ['hosts: { a: { roles: [master] } }', false],
])('to the JSON Schema %j is %s', (text, valid) => {
  expect(isValid(parse(`version: 1\nname: a\n${text}`))).toBe(valid);
});
