import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { build } from 'esbuild';
import { onTestFinished } from 'vitest';

/** A folder that lasts as long as the running test. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'warren-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function filesUnder(folder) {
  return readdirSync(folder, { recursive: true }).sort();
}

/** The arguments with which Node runs a module, given as text, that may import from src/. A bundle starts faster than tsx. */
export async function nodeArguments(contents) {
  const settings = { bundle: true, format: 'esm', platform: 'node', packages: 'external', write: false } as const;
  const { outputFiles } = await build({ stdin: { contents, resolveDir: '.' }, ...settings });
  return ['--input-type=module', '--eval', outputFiles[0]!.text];
}
