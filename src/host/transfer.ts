// Files to and from a host, beside its shell session.
import { createReadStream } from 'node:fs';
import { posix } from 'node:path';
import { Failure, messageOf } from '../errors.ts';
import { sh } from '../text/escape.ts';
import { commandFailure, lostConnection } from './causes.ts';
import { after, type Child } from './child.ts';
import { type Root, saidAsRoot } from './root.ts';

const UPLOAD_SECONDS = 1800;

const BEGINS = 'warrenctl-file-begins\n';

export interface Upload {
  /** A file of this machine. */
  local: string;
  remote: string;
  /** The local file is gzipped, and the host unpacks it. */
  isPacked: boolean;
  /** The SHA-256 of what the host must end up with. */
  digest: string;
  onSent?(bytes: number): void;
}

/** Waits for the command that takes or gives a file. */
async function succeeded({ host }: Root, { ended, said }: Child): Promise<void> {
  const status = await ended;
  if (status !== 0) throw (status === 255 ? lostConnection : commandFailure)(host, saidAsRoot(said()));
}

export async function sendFile(root: Root, { local, remote, isPacked, digest, onSent }: Upload): Promise<void> {
  const part = sh(`${remote}.part`);
  // An upload that is cut short ends like any other, so only its digest tells.
  const whole = `{ [ "$(sha256sum <${part})" = "${digest}  -" ] || { echo ${sh(`${local} did not arrive whole.`)} >&2; false; }; }`;
  const receive = `umask 077; mkdir -p ${sh(posix.dirname(remote))} && ${isPacked ? 'gzip -d' : 'cat'} >${part} && ${whole} && mv ${part} ${sh(remote)} || { rm -f ${part}; exit 1; }`;
  let fault: Failure | undefined;
  const receiver = await root.start('share', receive, (child) => {
    const file = createReadStream(local, { highWaterMark: 2 ** 18 }).on('error', (error) => {
      fault = new Failure(`${local} cannot be read: ${messageOf(error)}`);
      child.stdin.end();
    });
    file.on('data', () => onSent?.(file.bytesRead)).pipe(child.stdin);
    void child.ended.then(() => file.destroy());
    return child;
  });
  const timer = setTimeout(() => {
    fault = new Failure(`${root.host}: waited ${UPLOAD_SECONDS} s for the upload of ${local}.`);
    receiver.kill();
  }, UPLOAD_SECONDS * 1000);
  await succeeded(root, receiver)
    .catch((error: unknown) => Promise.reject(fault ?? error))
    .finally(() => clearTimeout(timer));
}

/** Throws at its end unless the whole file has come. */
export async function* receiveFile(root: Root, remote: string): AsyncGenerator<Uint8Array> {
  // It waits for a line, so that none of the file comes before there is a reader.
  const command = `read -r _ && printf %s ${sh(BEGINS)} && cat ${sh(remote)}`;
  const child = await root.start('share', command, (started) => started);
  const withoutNoise = after(BEGINS);
  try {
    child.stdout.pause();
    child.stdin.end('\n');
    for await (const chunk of child.stdout) yield* [withoutNoise(chunk)].filter(({ length }) => length > 0);
    await succeeded(root, child);
  } finally {
    child.kill();
  }
}
