// How someone with an access file reaches the hosts: directly where there is a route, and else through SSH.
import { once, setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Directory } from '../../components/access/directory.ts';
import { messageOf } from '../../errors.ts';
import { Forwarder } from '../../host/forwarder.ts';

/** A firewall may drop a connection without a word. */
const CONNECT_MS = 2000;

type Place = Directory['hosts'][number];

export class Way {
  private readonly via: string | undefined;
  private readonly forwarders = new Map<string, Forwarder>();
  private readonly closing = new AbortController();
  /** Known from the first connection that works. A host that is down then costs no try of the other way. */
  private kind: 'direct' | 'ssh' | undefined;

  /** With `via`, every connection goes through that one SSH login. */
  constructor(via?: string) {
    this.via = via;
    this.kind = via ? 'ssh' : undefined;
    setMaxListeners(0, this.closing.signal);
  }

  get isDirect(): boolean {
    return this.kind === 'direct';
  }

  async dial(host: Place, port: number): Promise<Duplex> {
    if (this.kind === 'ssh') return this.throughSsh(host, port);
    try {
      const socket = connect({ host: host.address, port, noDelay: true, signal: this.closing.signal });
      const timer = setTimeout(() => socket.destroy(new Error(`no answer from ${host.address}`)), CONNECT_MS);
      await once(socket, 'connect').finally(() => clearTimeout(timer));
      this.kind = 'direct';
      return socket;
    } catch (error) {
      // A host that refuses at once may only be starting, while the others are about to answer.
      if (!this.kind) await sleep(CONNECT_MS / 10);
      if (this.isDirect) throw error;
      return this.throughSsh(host, port).catch((second: unknown) => {
        throw new Error(`${messageOf(error)}, and through SSH: ${messageOf(second)}`);
      });
    }
  }

  private async throughSsh({ address, ssh }: Place, port: number): Promise<Duplex> {
    this.closing.signal.throwIfAborted();
    const login: [string, number?] = this.via ? [this.via] : [ssh.address, ssh.port];
    let forwarder = this.forwarders.get(login.join());
    if (!forwarder || forwarder.hasEnded) {
      forwarder?.close();
      forwarder = new Forwarder(...login);
      this.forwarders.set(login.join(), forwarder);
    }
    const socket = await forwarder.dial(address, port);
    this.kind ??= 'ssh';
    return socket;
  }

  /** What ssh has said, for a connection that ended without a word. */
  complaints(): string[] {
    return [...new Set([...this.forwarders.values()].map((forwarder) => forwarder.complaint()).filter(Boolean))];
  }

  close(): void {
    this.closing.abort();
    for (const forwarder of this.forwarders.values()) forwarder.close();
  }
}
