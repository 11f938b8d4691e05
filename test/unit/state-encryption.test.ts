import { writeFileSync } from 'node:fs';
import { armor, Encrypter } from 'age-encryption';
import { expect, test, vi } from 'vitest';
import { decrypt, encrypt } from '../../src/state/encryption.ts';
import { openState } from '../../src/state/state.ts';
import { newIdentity } from '../support/identity.ts';
import { scratchFolder } from '../support/scratch.ts';

vi.setConfig({ testTimeout: 60_000 });

const SECRET = Buffer.from('hunter2');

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
  // At the real work factor, each try takes two seconds.
  const encrypter = new Encrypter();
  encrypter.setPassphrase('right');
  encrypter.setScryptWorkFactor(4);
  const folder = scratchFolder();
  writeFileSync(`${folder}/state.json.age`, armor.encode(await encrypter.encrypt(SECRET)));
  vi.stubEnv('WARREN_PASSPHRASE', 'wrong');
  await expect(openState(folder, { passphrase: true })).rejects.toThrow('The passphrase does not open');
  vi.stubEnv('WARREN_PASSPHRASE', '');
  await expect(openState(folder, { passphrase: true })).rejects.toMatchObject({ cure: 'Set WARREN_PASSPHRASE.' });
});
