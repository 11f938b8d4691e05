/** Each connection costs a process and a TLS handshake, and on some hosts one of sshd's ten sessions. */
const MOST_LANES = 3;
/** Requests that have been queueing for this long are worth another connection. */
const PATIENCE_MS = 500;

/** Lets requests take turns on one connection, and allows more only where they are kept waiting. */
export class Lanes {
  private open = 1;
  private busy = 0;
  private readonly queue: (() => void)[] = [];
  private widening: NodeJS.Timeout | undefined;

  async use<T>(work: () => Promise<T>): Promise<T> {
    await new Promise<void>((resolve) => {
      this.queue.push(resolve);
      this.admit();
    });
    try {
      return await work();
    } finally {
      // Node takes a connection back only after its response has ended.
      setImmediate(() => {
        this.busy--;
        this.admit();
      });
    }
  }

  private admit(): void {
    for (; this.busy < this.open && this.queue.length > 0; this.busy++) this.queue.shift()?.();
    if (this.queue.length === 0) {
      clearTimeout(this.widening);
      this.widening = undefined;
    } else if (this.open < MOST_LANES) {
      this.widening ??= setTimeout(() => {
        this.widening = undefined;
        this.open++;
        this.admit();
      }, PATIENCE_MS);
    }
  }
}
