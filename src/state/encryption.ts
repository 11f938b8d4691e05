import { readFile } from 'node:fs/promises';

import { type Bytes, joined } from '../async.ts';
import type { Decrypter, Encrypter } from 'age-encryption';
import type { Config } from '../config/types.ts';
import { Failure, messageOf, UsageFailure } from '../errors.ts';
import { askUnseen, isInteractive } from '../terminal.ts';
import { textOf } from '../text/decode.ts';

export type Protection = Config['state'];

const ARMOR = '-----BEGIN AGE ENCRYPTED FILE-----';

export function isEncrypting({ passphrase, recipients }: Protection): boolean {
  return passphrase === true || recipients !== undefined;
}

let typed: Promise<string> | undefined;

/** The passphrase from the environment, or else asked once in a run. A new one is asked twice, against a slip. */
async function passphrase(use: 'existing' | 'new'): Promise<string> {
  if (process.env.WARREN_PASSPHRASE) return process.env.WARREN_PASSPHRASE;
  if (!isInteractive())
    throw new UsageFailure('A passphrase is needed, and there is no terminal to ask on.', 'Set WARREN_PASSPHRASE.');
  return (typed ??= askUnseen(async (answer) => {
    const first = await answer(use === 'new' ? 'New passphrase: ' : 'Passphrase: ');
    if (!first) throw new UsageFailure('No passphrase was given.', 'Type it when asked, or set WARREN_PASSPHRASE.');
    if (use === 'existing' || first === (await answer('The same again: '))) return first;
    throw new UsageFailure('The two passphrases differ.', 'Run the command again.');
  }));
}

/** Asks for a new passphrase or checks the recipients, so that `encrypt` cannot fail later for want of them. */
export async function prepareEncryption(protection: Protection): Promise<Encrypter> {
  const { Encrypter } = await import('age-encryption');
  const encrypter = new Encrypter();
  if (!protection.recipients) encrypter.setPassphrase(await passphrase('new'));
  for (const recipient of protection.recipients ?? []) {
    try {
      encrypter.addRecipient(recipient);
    } catch {
      throw new UsageFailure(`${recipient} is not an age public key.`, 'Copy it again from `age-keygen -y`.');
    }
  }
  return encrypter;
}

/** An age file for the recipients or, without any, for the passphrase. Armor makes it text. */
export async function encrypt(plain: Uint8Array, protection: Protection, { armor = false } = {}): Promise<Uint8Array> {
  const sealed = await (await prepareEncryption(protection)).encrypt(plain);
  return armor ? Buffer.from((await import('age-encryption')).armor.encode(sealed)) : sealed;
}

/** Node has `from`, and TypeScript's declarations for browsers do not. */
const webStreams = (): { from(source: Bytes): ReadableStream<Uint8Array> } => ReadableStream as never;

export async function encryptStream(plain: Bytes, protection: Protection): Promise<AsyncIterable<Uint8Array>> {
  return (await prepareEncryption(protection)).encrypt(webStreams().from(plain));
}

/** Opens an age file, armored or not, with whichever secret its header asks for. `name` stands in messages. */
export async function* decryptStream(file: Bytes, name: string): AsyncGenerator<Uint8Array> {
  const { armor, Decrypter } = await import('age-encryption');
  const damaged = (): Failure => new Failure(`${name} is damaged.`, 'Put back a copy from git or a backup.');
  const rest = (async function* () {
    yield* file;
  })();
  let first: Uint8Array = (await rest.next()).value ?? new Uint8Array();
  try {
    if (start(first).includes(ARMOR)) first = armor.decode(Buffer.concat([first, await joined(rest)]).toString());
  } catch {
    throw damaged();
  }
  if (!start(first).startsWith('age-encryption.org/')) throw damaged();

  const decrypter = new Decrypter();
  const byPassphrase = start(first).includes('\n-> scrypt ');
  if (byPassphrase) decrypter.addPassphrase(await passphrase('existing'));
  else await addIdentities(decrypter, name);
  async function* sealed(): AsyncGenerator<Uint8Array> {
    yield first;
    yield* rest;
  }
  try {
    yield* await decrypter.decrypt(webStreams().from(sealed()));
  } catch (error) {
    if (error instanceof Failure) throw error;
    if (!messageOf(error).includes('no identity matched')) throw damaged();
    if (byPassphrase) throw new Failure(`The passphrase does not open ${name}.`, 'Check it, or WARREN_PASSPHRASE.');
    throw new Failure(
      `No key in ${process.env.WARREN_AGE_IDENTITY} opens ${name}.`,
      'Someone who can open it must add your public key to state.recipients and run apply.',
    );
  }
}

export function decrypt(file: Uint8Array, name: string): Promise<Uint8Array> {
  return joined(decryptStream([file], name));
}

function start(file: Uint8Array): string {
  return Buffer.from(file.subarray(0, 64)).toString('latin1');
}

async function addIdentities(decrypter: Decrypter, name: string): Promise<void> {
  const path = process.env.WARREN_AGE_IDENTITY;
  const cure = 'Set WARREN_AGE_IDENTITY to the path of the file that age-keygen wrote.';
  if (!path) throw new UsageFailure(`An age identity is needed to open ${name}.`, cure);
  if (path.includes('AGE-SECRET-KEY-')) throw new UsageFailure('WARREN_AGE_IDENTITY holds a key, not a path.', cure);
  const text = await readFile(path).then(textOf, (error: unknown) => {
    throw new UsageFailure(`The age identity cannot be read: ${messageOf(error)}`, cure);
  });
  const identities = text.match(/AGE-SECRET-KEY-[\w-]+/g);
  if (!identities) throw new UsageFailure(`${path} holds no age private key.`, cure);
  try {
    for (const identity of identities) decrypter.addIdentity(identity);
  } catch {
    // The library's message would repeat the key.
    throw new UsageFailure(`${path} holds a damaged age private key.`, cure);
  }
}
