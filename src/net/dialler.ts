import type { Duplex } from 'node:stream';
import { CONNECTIONS, type Endpoint, handshake, socketForRequest } from './endpoint.ts';

/** A server hangs up on a connection that brings no request, RabbitMQ's after five seconds. */
const SPARE_MS = 3500;

/** Makes the connections of an endpoint's pools. A pool dials only once a request waits, which far away is too late. */
export class Dialler {
  readonly endpoint: Endpoint;
  private readonly spares = new Set<Promise<Duplex>>();
  private readonly sockets = new Set<Duplex>();
  private isWarm = false;
  private isClosed = false;

  constructor(endpoint: Endpoint) {
    this.endpoint = endpoint;
  }

  /** How many connections a pool may hold. The first requests to a host find that out, with those that they will use. */
  async mostConnections(): Promise<number> {
    const { distance, ahead = 0 } = this.endpoint;
    if (distance && !distance.kind) {
      if (this.spares.size < CONNECTIONS.near) this.addSpare();
      await Promise.race(this.spares);
    }
    if (distance?.kind === 'far' && ahead > 0 && !this.isWarm) {
      this.isWarm = true;
      while (this.spares.size < CONNECTIONS.near + ahead) this.addSpare();
    }
    return CONNECTIONS[distance?.kind ?? 'near'];
  }

  /** A connection that is ready for a request. */
  take(): Promise<Duplex> {
    const [spare] = this.spares;
    return spare && this.spares.delete(spare) ? spare : this.open();
  }

  private async open(): Promise<Duplex> {
    const { tls, distance } = this.endpoint;
    const socket = await socketForRequest(this.endpoint);
    if (this.isClosed || socket.destroyed) {
      socket.destroy();
      // A pool that is given a dead connection would dial again and again.
      throw socket.errored ?? new Error('the connection was closed');
    }
    this.sockets.add(socket.once('close', () => this.sockets.delete(socket)));
    // An alert after the handshake, as for a missing certificate, would leave it open and of no use.
    socket.on('error', () => socket.destroy());
    if (tls) await (distance?.measure(handshake(socket, 30)) ?? handshake(socket, 30));
    return socket;
  }

  private addSpare(): void {
    const spare = this.open();
    this.spares.add(spare);
    const keep = (socket: Duplex): void => {
      const drop = (): unknown => this.spares.delete(spare) && socket.destroy();
      socket.on('error', drop).on('end', drop).on('close', drop);
      setTimeout(drop, SPARE_MS).unref();
    };
    spare.then(keep, () => this.spares.delete(spare));
  }

  close(): void {
    this.isClosed = true;
    for (const socket of this.sockets) socket.destroy();
  }
}
