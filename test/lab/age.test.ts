// Needs no lab.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { decrypt, encrypt } from '../../src/state/encryption.ts';
import { openState } from '../../src/state/state.ts';
import { newIdentity } from '../support/identity.ts';
import { scratchFolder } from '../support/scratch.ts';
import { needsTools } from '../support/tools.ts';

afterEach(() => vi.unstubAllEnvs());

const SECRET = Buffer.from('hunter2');

/** Runs a shell command on a terminal, types one answer at each prompt, and gives what the terminal showed. */
async function onTerminal(command, answers, env = {}) {
  const child = execa('script', ['-qec', command, '/dev/null'], { env, reject: false, timeout: 50_000 });
  child.stdout.on('data', (shown) => {
    // A prompt may come just before its program turns the echo off.
    if (String(shown).endsWith(': ')) setTimeout(() => child.stdin.write(`${answers.shift()}\r`), 100);
  });
  return (await child).stdout;
}

describe('with the real age', () => {
  test.for([false, true])('files for a recipient pass both ways (armor: %s)', async (armor, { skip }) => {
    needsTools({ skip }, 'age', 'script');
    const { file, recipient } = await newIdentity();
    const ours = await encrypt(SECRET, { recipients: [recipient] }, { armor });
    expect((await execa({ input: ours })`age -d -i ${file}`).stdout).toBe('hunter2');
    const age = execa({ input: SECRET, encoding: 'buffer', stripFinalNewline: false });
    const theirs = await age`age -r ${recipient} ${armor ? ['-a'] : []}`;
    vi.stubEnv('WARREN_AGE_IDENTITY', file);
    expect(SECRET.equals(await decrypt(theirs.stdout, 'it'))).toBe(true);
  });

  test('a passphrase is typed twice, never shown, and passes both ways', async ({ skip }) => {
    needsTools({ skip }, 'age', 'script');
    const CODE = `import { openState } from './src/state/state.ts';
      const state = await openState(process.env.FOLDER, { passphrase: true });
      state.set('key', 'value');
      await state.save();`;
    const env = { CODE, FOLDER: scratchFolder(), WARREN_PASSPHRASE: '' };
    const save = 'node --import tsx --input-type=module --eval "$CODE"';
    expect(await onTerminal(save, ['hunter2', 'hunter3'], env)).toContain('The two passphrases differ');
    expect(await onTerminal(save, ['hünter2', 'hünter2'], env)).toBe('New passphrase: \r\nThe same again: ');
    await onTerminal('cd "$FOLDER" && age -d -o plain state.json.age', ['hünter2'], env);
    expect(JSON.parse(readFileSync(join(env.FOLDER, 'plain'), 'utf8')).values).toEqual({ key: 'value' });

    await onTerminal('cd "$FOLDER" && age -p -o state.json.age plain', ['another', 'another'], env);
    vi.stubEnv('WARREN_PASSPHRASE', 'another');
    expect((await openState(env.FOLDER, { passphrase: true })).get('key')).toBe('value');
  });
});
