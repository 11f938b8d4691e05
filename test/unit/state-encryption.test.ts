import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { generateIdentity, identityToRecipient } from 'age-encryption';
import { execa } from 'execa';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { decrypt, encrypt } from '../../src/state/encryption.ts';
import { openState } from '../../src/state/state.ts';
import { isInstalled, scratchFolder } from '../support/scratch.ts';

vi.setConfig({ testTimeout: 60_000 });
afterEach(() => vi.unstubAllEnvs());

const SECRET = Buffer.from('hunter2');

async function newIdentity() {
  const [identity, file] = [await generateIdentity(), join(scratchFolder(), 'key.txt')];
  writeFileSync(file, `# a comment\r\n${identity}\r\n`);
  return { identity, file, recipient: await identityToRecipient(identity) };
}

/** Runs a shell command on a terminal, types one answer at each prompt, and gives what the terminal showed. */
async function onTerminal(command, answers, env = {}) {
  const child = execa('script', ['-qec', command, '/dev/null'], { env, reject: false, timeout: 50_000 });
  child.stdout.on('data', (shown) => {
    // A prompt may come just before its program turns the echo off.
    if (String(shown).endsWith(': ')) setTimeout(() => child.stdin.write(`${answers.shift()}\r`), 100);
  });
  return (await child).stdout;
}

test('a change of recipients lets the new one in and the old one no longer', async () => {
  const [old, next, folder] = [await newIdentity(), await newIdentity(), scratchFolder()];
  const state = await openState(folder, { recipients: [old.recipient] });
  state.set('key', 'value');
  await state.save();
  const settings = { recipients: [next.recipient] };
  vi.stubEnv('WARREN_AGE_IDENTITY', old.file);
  await (await openState(folder, settings)).save();
  await expect(openState(folder, settings)).rejects.toThrow(`No key in ${old.file} opens`);
  vi.stubEnv('WARREN_AGE_IDENTITY', next.file);
  expect((await openState(folder, settings)).get('key')).toBe('value');
});

test('each way of not opening a file has its own message, and none repeats a key', async () => {
  const { identity, file, recipient } = await newIdentity();
  const sealed = await encrypt(SECRET, { recipients: [recipient] });
  const opening = (path, bytes = sealed) => {
    vi.stubEnv('WARREN_AGE_IDENTITY', path);
    return decrypt(bytes, 'it').catch(({ message }) => message);
  };
  expect(await opening('')).toBe('An age identity is needed to open it.');
  expect(await opening(identity)).toBe('WARREN_AGE_IDENTITY holds a key, not a path.');
  expect(await opening(`${file}.absent`)).toContain('cannot be read');
  expect(await opening('package.json')).toBe('package.json holds no age private key.');
  expect(await opening(file, sealed.subarray(0, -1))).toBe('it is damaged.');
  expect(await opening(file, SECRET)).toBe('it is damaged.');
  writeFileSync(file, identity.slice(0, -1));
  expect(await opening(file)).toBe(`${file} holds a damaged age private key.`);
  await expect(encrypt(SECRET, { recipients: [recipient.slice(0, -1)] })).rejects.toThrow('is not an age public key');
});

test('a passphrase that is wrong or absent is named as the cause', async () => {
  const folder = 'test/fixtures/format-1/passphrase';
  vi.stubEnv('WARREN_PASSPHRASE', 'wrong');
  await expect(openState(folder, { passphrase: true })).rejects.toThrow('The passphrase does not open');
  vi.stubEnv('WARREN_PASSPHRASE', '');
  await expect(openState(folder, { passphrase: true })).rejects.toMatchObject({ cure: 'Set WARREN_PASSPHRASE.' });
});

describe('with the real age', async () => {
  const missing = !(await isInstalled('age')) || !(await isInstalled('script'));
  const REASON = 'age or script is not installed';

  test.for([false, true])('files for a recipient pass both ways (armor: %s)', async (armor, { skip }) => {
    skip(missing, REASON);
    const { file, recipient } = await newIdentity();
    const ours = await encrypt(SECRET, { recipients: [recipient] }, { armor });
    expect((await execa({ input: ours })`age -d -i ${file}`).stdout).toBe('hunter2');
    const age = execa({ input: SECRET, encoding: 'buffer', stripFinalNewline: false });
    const theirs = await age`age -r ${recipient} ${armor ? ['-a'] : []}`;
    vi.stubEnv('WARREN_AGE_IDENTITY', file);
    expect(SECRET.equals(await decrypt(theirs.stdout, 'it'))).toBe(true);
  });

  test('a passphrase is typed twice, never shown, and passes both ways', async ({ skip }) => {
    skip(missing, REASON);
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
