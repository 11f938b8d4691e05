import { existsSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { onExit } from 'signal-exit';
import { hostAndPort } from '../net/address.ts';
import { type Child, start } from './child.ts';
import { requestForward } from './forward.ts';
import { socketFolder, UNATTENDED } from './ssh.ts';

const POLL_MS = 10;

/** An SSH login that only forwards TCP. It starts no shell, so the user needs none. */
export class Forwarder {
  private readonly folder = socketFolder();
  private readonly child: Child;
  private readonly paths = new Map<string, Promise<string | false>>();
  private readonly forget = onExit(() => this.close());
  private readonly isIn: Promise<void>;
  /** It could not log in, or has been cut off. */
  hasEnded = false;

  constructor(destination: string, port?: number) {
    const control = join(this.folder, 'ssh');
    const master = ['-N', '-S', control, '-o', 'ControlMaster=yes', '-o', 'ControlPersist=no'];
    this.child = start(['ssh', ...UNATTENDED, ...master, ...(port ? ['-p', String(port)] : []), '--', destination]);
    void this.child.ended.then(() => (this.hasEnded = true));
    this.isIn = (async () => {
      while (!existsSync(control) && !this.hasEnded) await sleep(POLL_MS);
    })();
  }

  /** A connection to a port that the SSH server reaches. Where that is closed, it ends without a word. */
  async dial(address: string, port: number): Promise<Duplex> {
    await this.isIn;
    const key = hostAndPort(address, port);
    const request = (): Promise<string | false> =>
      requestForward(join(this.folder, 'ssh'), join(this.folder, String(this.paths.size)), address, port);
    const asking = this.paths.get(key) ?? request();
    this.paths.set(key, asking);
    const path = await asking;
    if (!path || this.hasEnded) throw new Error(this.complaint() || 'ssh has ended');
    return connect(path);
  }

  /** The last thing that ssh has said, such as that the server forwards nothing. */
  complaint(): string {
    return this.child.said().trim().split('\n').at(-1)?.replace(/\.$/, '') ?? '';
  }

  close(): void {
    this.forget();
    this.child.kill();
    rmSync(this.folder, { recursive: true, force: true });
  }
}
