// Files to and from a host, beside its shell session.
import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { posix } from 'node:path';
import { Failure, messageOf } from '../errors.ts';
import { sh } from '../text/escape.ts';
import { commandFailure, lostConnection } from './causes.ts';
import { type Root, saidAsRoot } from './root.ts';

const UPLOAD_SECONDS = 1800;
/** What comes before it is the login's own output. */
const BEGINS = 'warrenctl-file-begins\n';

export async function sendFile(name: string, root: Root, local: string, remote: string): Promise<void> {
  const { size } = await stat(local);
  const part = sh(`${remote}.part`);
  const folder = sh(posix.dirname(remote));
  // An upload that is cut short ends like any other, so only its length tells.
  const whole = `[ "$(wc -c <${part})" -eq ${size} ]`;
  const receive = `umask 077; mkdir -p ${folder} && cat >${part} && ${whole} && mv ${part} ${sh(remote)} || { rm -f ${part}; rmdir ${folder} 2>/dev/null; exit 1; }`;
  let fault: Failure | undefined;
  const { ended, kill, stderr } = await root.start('share', receive, (child, said) => {
    const file = createReadStream(local).on('error', (error) => {
      fault = new Failure(`${local} cannot be read: ${messageOf(error)}`);
      child.stdin.end();
    });
    file.pipe(child.stdin);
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
