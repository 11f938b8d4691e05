// Stands between the operator and the hosts' sshd, as a long and narrow link would: `link-server.ts MS MBIT ADDRESS...`.
// It prints its ports, and then, for each line of its input, how many bytes it has carried towards the hosts.
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { createInterface } from 'node:readline';

const [roundTrip = 0, megabits = 0] = process.argv.slice(2).map(Number);
/** What may wait for the uplink before the senders are held back. */
const QUEUE_MS = 20;

let sent = 0;
/** When the uplink, which all connections share, has sent all that it was given. */
let freeAt = 0;

/** Copies one way, in order, with each piece late by half a round trip. Nothing leaves before `opensAt`. */
function carry(from: Socket, to: Socket, isUplink: boolean, opensAt: number): void {
  const queue: { at: number; piece: Buffer | undefined }[] = [];
  function deliver(): void {
    while (queue[0] && queue[0].at <= performance.now()) {
      const { piece } = queue.shift() ?? {};
      if (piece) to.write(piece);
      else to.end();
    }
    if (queue[0]) setTimeout(deliver, queue[0].at - performance.now());
  }
  function take(piece?: Buffer): void {
    let leaves = Math.max(performance.now(), opensAt);
    if (isUplink && piece) {
      sent += piece.length;
      freeAt = Math.max(performance.now(), freeAt) + (megabits ? (piece.length * 8) / megabits / 1000 : 0);
      leaves = Math.max(leaves, freeAt);
      const backlog = freeAt - performance.now() - QUEUE_MS;
      if (backlog > 0) setTimeout(() => from.resume(), backlog, from.pause());
    }
    if (queue.push({ at: Math.max(leaves + roundTrip / 2, queue.at(-1)?.at ?? 0), piece }) === 1) deliver();
  }
  from
    .on('data', take)
    .on('end', take)
    .on('error', () => to.destroy());
}

const ports = [];
for (const host of process.argv.slice(4)) {
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (near) => {
    const far = connect({ host, port: 22, allowHalfOpen: true, noDelay: true });
    // TCP's own handshake takes a round trip, and the server hears of its end half of one later.
    carry(near, far, true, performance.now() + roundTrip);
    carry(far, near, false, performance.now() + 1.5 * roundTrip);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  ports.push((server.address() as AddressInfo).port);
}
console.log(ports.join(' '));
createInterface({ input: process.stdin })
  .on('line', () => console.log(sent))
  .on('close', () => process.exit());
