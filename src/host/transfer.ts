// Files to and from a host, beside its shell session.
import { createReadStream } from 'node:fs';
import { posix } from 'node:path';
import { Failure, messageOf } from '../errors.ts';
import { sh } from '../text/escape.ts';
import { commandFailure, lostConnection } from './causes.ts';
import { type Root, saidAsRoot } from './root.ts';

const UPLOAD_SECONDS = 1800;
/** What comes before it is the login's own output. */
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

export async function sendFile(
  name: string,
  root: Root,
  { local, remote, isPacked, digest, onSent }: Upload,
): Promise<void> {
  const part = sh(`${remote}.part`);
  // An upload that is cut short ends like any other, so only its digest tells.
  const whole = `{ [ "$(sha256sum <${part})" = "${digest}  -" ] || { echo ${sh(`${local} did not arrive whole.`)} >&2; false; }; }`;
  const receive = `umask 077; mkdir -p ${sh(posix.dirname(remote))} && ${isPacked ? 'gzip -d' : 'cat'} >${part} && ${whole} && mv ${part} ${sh(remote)} || { rm -f ${part}; exit 1; }`;
  let fault: Failure | undefined;
  const { ended, kill, stderr } = await root.start('share', receive, (child, said) => {
    const file = createReadStream(local, { highWaterMark: 2 ** 18 }).on('error', (error) => {
      fault = new Failure(`${local} cannot be read: ${messageOf(error)}`);
      child.stdin.end();
    });
    file.on('data', () => onSent?.(file.bytesRead)).pipe(child.stdin);
    return { kill: child.kill, stderr: said, ended: child.ended.finally(() => file.destroy()) };
  });
  const timer = setTimeout(() => {
    fault = new Failure(`${name}: waited ${UPLOAD_SECONDS} s for the upload of ${local}.`);
    kill();
  }, UPLOAD_SECONDS * 1000);
  const status = await ended;
  clearTimeout(timer);
  if (status !== 0) throw fault ?? (status === 255 ? lostConnection : commandFailure)(name, saidAsRoot(stderr()));
}

/** Throws at its end unless the whole file has come. */
export async function* receiveFile(name: string, root: Root, remote: string): AsyncGenerator<Uint8Array> {
  // It waits for a line, so that none of the file comes before there is a reader.
  const command = `read -r _ && printf %s ${sh(BEGINS)} && cat ${sh(remote)}`;
  const { child, stderr } = await root.start('share', command, (started, said) => ({ child: started, stderr: said }));
  let noise: Buffer | undefined = Buffer.alloc(0);
  try {
    child.stdout.pause();
    child.stdin.end('\n');
    for await (const chunk of child.stdout) {
      if (!noise) yield chunk;
      else if ((noise = Buffer.concat([noise, chunk])).includes(BEGINS)) {
        yield noise.subarray(noise.indexOf(BEGINS) + BEGINS.length);
        noise = undefined;
      }
    }
    const status = await child.ended;
    if (status !== 0) throw (status === 255 ? lostConnection : commandFailure)(name, saidAsRoot(stderr()));
  } finally {
    child.kill();
  }
}
