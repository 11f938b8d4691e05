import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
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

/** The arguments with which Node runs a module, given as text, that may import from src/. */
export function nodeArguments(code) {
  return ['--import', 'tsx', '--input-type=module', '--eval', code];
}

export function isInstalled(program) {
  return execa('sh', ['-c', 'command -v "$0"', program], { reject: false }).then(({ failed }) => !failed);
}
