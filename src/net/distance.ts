import { performance } from 'node:perf_hooks';

/** A handshake takes two round trips. */
const FAR_MS = 80;

/** How many connections one endpoint gets. */
export const CONNECTIONS = {
  /** Each costs a TLS handshake. */
  near: 3,
  /** And here a process and one of sshd's ten sessions. */
  relayed: 2,
  /** Waiting for a turn costs more than any of that. */
  far: 24,
};

/** Finds out from a first TLS handshake whether a host is far away. Only time in which this process was idle counts. */
export class Distance {
  /** Undefined until a handshake has been timed. */
  kind: keyof typeof CONNECTIONS | undefined;
  private readonly isForwarded: () => boolean;

  /** `isForwarded` says that a connection to it costs no process and no SSH session. */
  constructor(isForwarded: () => boolean) {
    this.isForwarded = isForwarded;
  }

  async measure(handshake: Promise<unknown>): Promise<void> {
    const before = performance.eventLoopUtilization();
    await handshake;
    const isFar = performance.eventLoopUtilization(before).idle > FAR_MS;
    this.kind ??= !this.isForwarded() ? 'relayed' : isFar ? 'far' : 'near';
  }
}
