import { performance } from 'node:perf_hooks';
import type { TLSSocket } from 'node:tls';

/** A handshake takes two round trips. */
const FAR_MS = 80;

/** Finds out from a first TLS handshake whether a host is far away. Only time in which this process was idle counts. */
export class Distance {
  private readonly isFar: Promise<boolean>;
  private settle: (isFar: boolean) => void = () => {};

  /** `isForwarded` says that a connection to it costs no process and no SSH session. */
  constructor(isForwarded: () => boolean) {
    this.isFar = new Promise<boolean>((resolve) => (this.settle = resolve)).then((isFar) => isFar && isForwarded());
  }

  measure(socket: TLSSocket): void {
    const before = performance.eventLoopUtilization();
    socket.once('secureConnect', () => this.settle(performance.eventLoopUtilization(before).idle > FAR_MS));
  }

  whenFar(act: () => void): void {
    this.isFar.then(
      (isFar) => isFar && act(),
      () => {},
    );
  }
}
