import { Duplex, type Readable, type Writable } from 'node:stream';

/** What carries one TCP connection to a host. */
export interface Carrier {
  input: Writable;
  output: Readable;
  /** What the output starts with, after noise that is to be dropped. */
  begins?: string;
  /** Gives the reason why a carrier that has ended brought no answer. Undefined is an orderly end. */
  ended: Promise<Error | undefined>;
  stop(): void;
}

/** A carrier as a socket that Node's TLS and HTTP take. */
export function asSocket({ input, output, begins = '', ended, stop }: Carrier): Duplex {
  let hasAnswered = false;
  let noise: Buffer | undefined = Buffer.alloc(0);
  const socket = new Duplex({
    allowHalfOpen: false,
    read: () => output.resume(),
    write: (chunk: Buffer, _, done) => input.write(chunk, () => done()),
    final: (done) => input.end(() => done()),
    destroy(error, done) {
      stop();
      done(error);
    },
  });
  input.on('error', () => {});
  output.on('data', (chunk: Buffer) => {
    if (noise) {
      noise = Buffer.concat([noise, chunk]);
      if (!noise.includes(begins)) return;
      chunk = noise.subarray(noise.indexOf(begins) + begins.length);
      noise = undefined;
    }
    if (chunk.length === 0) return;
    hasAnswered = true;
    if (!socket.push(chunk)) output.pause();
  });
  void ended.then((error) => (error && !hasAnswered ? socket.destroy(error) : socket.push(null)));
  // Node's HTTP agent expects these of a socket. A pipe has nothing to set.
  const same = (): Duplex => socket;
  return Object.assign(socket, { ref: same, unref: same, setKeepAlive: same, setNoDelay: same, setTimeout: same });
}
