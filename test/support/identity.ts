import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { generateIdentity, identityToRecipient } from 'age-encryption';
import { scratchFolder } from './scratch.ts';

/** A new age key, and a file that holds it. */
export async function newIdentity() {
  const [identity, file] = [await generateIdentity(), join(scratchFolder(), 'key.txt')];
  writeFileSync(file, `# a comment\r\n${identity}\r\n`);
  return { identity, file, recipient: await identityToRecipient(identity) };
}
