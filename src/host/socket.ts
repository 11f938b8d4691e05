import { Duplex, type Readable, type Writable } from 'node:stream';
import { after } from './child.ts';

/** What carries one TCP connection to a host. */
export interface Carrier {
  input: Writable;
  output: Readable;
  /** What the output starts with, after noise that is to be dropped. */
  begins?: string;
  stop(): void;
}

/** Hands the connection to a carrier. One that follows another is sent all again, so the first must have delivered nothing. */
export type Carry = (carrier: Carrier) => void;

/**
 * A socket that Node's TLS and HTTP take. `connect` starts a carrier at once, and settles when the connection has ended.
 * Its error counts only where no answer has come.
 */
export function asSocket(connect: (carry: Carry, hasAnswered: () => boolean) => Promise<void>): Duplex {
  let current: Carrier | undefined;
  /** What was written, until the first answer shows that it has arrived. */
  let unanswered: Buffer[] | undefined = [];
  const socket = new Duplex({
    allowHalfOpen: false,
    read: () => current?.output.resume(),
    write(chunk: Buffer, _, done) {
      unanswered?.push(chunk);
      current?.input.write(chunk, () => done());
    },
    final: (done) => current?.input.end(() => done()),
    destroy(error, done) {
      current?.stop();
      done(error);
    },
  });

  function carry(carrier: Carrier): void {
    const { input, output } = (current = carrier);
    const withoutNoise = after(carrier.begins ?? '');
    input.on('error', () => {});
    output.on('data', (piece: Buffer) => {
      const chunk = withoutNoise(piece);
      if (chunk.length === 0) return;
      unanswered = undefined;
      if (!socket.push(chunk)) output.pause();
    });
    if (socket.destroyed) return carrier.stop();
    for (const chunk of unanswered ?? []) input.write(chunk);
    if (socket.writableEnded) input.end();
  }

  connect(carry, () => !unanswered).then(
    () => socket.push(null),
    (error: Error) => (unanswered ? socket.destroy(error) : socket.push(null)),
  );
  // Node's HTTP agent expects these of a socket. A pipe has nothing to set.
  const same = (): Duplex => socket;
  return Object.assign(socket, { ref: same, unref: same, setKeepAlive: same, setNoDelay: same, setTimeout: same });
}
