/** Each connection costs a TLS handshake, and on some hosts a process and one of sshd's ten sessions. */
const MOST_LANES = 3;
/** Requests that have been queueing for this long are worth another connection. */
const PATIENCE_MS = 500;
/** Far away, waiting for a turn costs more than any of that. */
const MOST_FAR_LANES = 24;

/** Lets requests take turns on one connection, and allows more only where they are kept waiting. */
export class Lanes {
  private open = 1;
  private busy = 0;
  private readonly queue: (() => void)[] = [];
  private widening: NodeJS.Timeout | undefined;
  private prepare: (() => Promise<unknown>) | undefined;
  private preparing = 0;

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

  /** From now on each waiting request has a connection made, and takes whichever is free first. `ahead` are made at once. */
  fanOut(prepare: () => Promise<unknown>, ahead: number): void {
    this.prepare = prepare;
    this.prepareUpTo(Math.max(ahead, this.queue.length));
  }

  private prepareUpTo(count: number): void {
    while (this.prepare && this.preparing < count && this.open + this.preparing < MOST_FAR_LANES) {
      this.preparing++;
      this.prepare().then(
        () => {
          this.preparing--;
          this.open++;
          this.admit();
        },
        () => {
          this.preparing--;
          this.prepare = undefined;
        },
      );
    }
  }

  private admit(): void {
    for (; this.busy < this.open && this.queue.length > 0; this.busy++) this.queue.shift()?.();
    this.prepareUpTo(this.queue.length);
    if (this.queue.length === 0) {
      clearTimeout(this.widening);
      this.widening = undefined;
    } else if (this.open < MOST_LANES && this.preparing === 0) {
      this.widening ??= setTimeout(() => {
        this.widening = undefined;
        this.open++;
        this.admit();
      }, PATIENCE_MS);
    }
  }
}
