// One of several hosts that serve the same thing, and the move to another when it fails.
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';

const WATCH_MS = 2000;

export class Upstream {
  private readonly hosts: string[];
  private readonly ask: (host: string) => Promise<boolean>;
  private readonly onMove: (from: string, to: string) => void;
  private readonly sockets = new Set<Duplex>();
  private looking: Promise<void> | undefined;
  private host: string;

  /** `ask` says whether a host serves. One that throws does not. */
  constructor(hosts: [string, ...string[]], ask: Upstream['ask'], onMove: Upstream['onMove']) {
    [this.hosts, this.host, this.ask, this.onMove] = [hosts, hosts[0], ask, onMove];
  }

  /** Moves on if the present host does not serve and another does. What is open to a dead one would only hang. */
  look(): Promise<void> {
    const serves = (host: string): Promise<boolean> => this.ask(host).catch(() => false);
    const move = async (): Promise<void> => {
      if (await serves(this.host)) return;
      const others = this.hosts.filter((host) => host !== this.host);
      const next = await Promise.any(
        others.map(async (host) => ((await serves(host)) ? host : Promise.reject(new Error(host)))),
      ).catch(() => undefined);
      if (!next) return;
      this.onMove(this.host, next);
      this.host = next;
      this.hangUp();
    };
    return (this.looking ??= move().finally(() => (this.looking = undefined)));
  }

  async watch(signal: AbortSignal): Promise<void> {
    while (await sleep(WATCH_MS, true, { signal }).catch(() => false)) await this.look();
  }

  /** Nothing has been sent yet, so a connection that fails is tried again on the next host. */
  async connect(dial: (host: string) => Promise<Duplex>): Promise<Duplex> {
    const first = this.host;
    const socket = await dial(first).catch(async (error: unknown) => {
      await this.look();
      if (this.host === first) throw error;
      return dial(this.host);
    });
    this.sockets.add(socket.once('close', () => this.sockets.delete(socket)));
    return socket;
  }

  hangUp(): void {
    for (const socket of this.sockets) socket.destroy();
  }
}
