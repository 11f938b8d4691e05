// A run makes many TCP connections, and an `ssh -W` for each would cost more than all that is said on them. So the ssh
// that holds the host's connection is asked to forward a Unix socket, as `ssh -O forward -L` would ask it.
// Running that command takes a process for each port of each host, and 14% more processor time in a short run.
import { connect } from 'node:net';
import type { Carry } from './socket.ts';

/** From OpenSSH's PROTOCOL.mux. */
const MUX = {
  hello: 1,
  version: 4,
  openForward: 0x10_00_00_06,
  local: 1,
  onUnixSocket: 0xff_ff_ff_fe,
  ok: 0x80_00_00_01,
};

function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

const withLength = (bytes: Buffer): Buffer => Buffer.concat([uint32(bytes.length), bytes]);

function message(...fields: (number | string)[]): Buffer {
  const encoded = fields.map((field) => (typeof field === 'number' ? uint32(field) : withLength(Buffer.from(field))));
  return withLength(Buffer.concat(encoded));
}

/** Has the ssh at `control` listen on `path` for a port that the host reaches, and gives that path if it does. */
export function requestForward(control: string, path: string, host: string, port: number): Promise<string | false> {
  const master = connect(control);
  let heard = Buffer.alloc(0);
  master.write(message(MUX.hello, MUX.version));
  master.write(message(MUX.openForward, 0, MUX.local, path, MUX.onUnixSocket, host, port));
  return new Promise<string | false>((resolve) => {
    master.on('error', () => {}).on('close', () => resolve(false));
    master.on('data', (chunk: Buffer) => {
      heard = Buffer.concat([heard, chunk]);
      // Its own hello comes first. Then come the answer's length and its type.
      const answer = heard.length >= 4 ? heard.subarray(4 + heard.readUInt32BE()) : heard;
      if (answer.length >= 8) resolve(answer.readUInt32BE(4) === MUX.ok && path);
    });
  }).finally(() => master.destroy());
}

/** Carries a connection through such a socket. ssh accepts each, and hangs up without a word where the port is closed. */
export function throughForward(path: string, carry: Carry): Promise<void> {
  const socket = connect(path);
  carry({ input: socket, output: socket, stop: () => socket.destroy() });
  return new Promise((resolve) => socket.on('close', () => resolve()));
}
