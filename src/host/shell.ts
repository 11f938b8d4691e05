import { randomUUID } from 'node:crypto';
import { Failure, Unavailable } from '../errors.ts';
import { commandFailure, lostConnection } from './causes.ts';
import type { Child } from './child.ts';
import { saidAsRoot } from './root.ts';

export interface ShellResult {
  exitCode: number;
  stdout: string;
  stderr: string;
}

export interface BatchOptions {
  /** How long to wait for the batch. */
  seconds?: number;

  /** Hears each line of standard output as it comes. */
  onLine?: (line: string) => void;
}

/** Time for the end of the input to be sent. The host's answer to it is not worth a round trip. */
const GOODBYE_MS = 50;

/** Runs batches of sh, one after another, in one long-lived shell. A batch costs one round trip. */
export class Shell {
  private readonly marker = `warrenctl-${randomUUID()}`;
  private readonly heard = { stdout: '', stderr: '' };
  private listener: () => void = () => {};
  private queue: Promise<unknown> = Promise.resolve();
  private failure: Failure | undefined;
  private preamble = '';

  /** `process` is a root `sh` that reads its commands from standard input. `onBatch` hears of each round trip. */
  constructor(
    private readonly host: string,
    private readonly process: Child,
    private readonly onBatch: (lines: number) => void,
  ) {
    for (const stream of ['stdout', 'stderr'] as const) {
      process[stream].setEncoding('utf8').on('data', (chunk: string) => {
        this.heard[stream] += chunk;
        this.listener();
      });
    }
    void process.ended.then(() => {
      this.failure ??= lostConnection(host, saidAsRoot(this.heard.stderr).replaceAll(this.marker, ''));
      this.listener();
    });
  }

  get hasEnded(): boolean {
    return this.failure !== undefined;
  }

  /** For the session's own shell, so that functions and open files last. It rides with the next batch. */
  prepare = (text: string): void => void (this.preamble += `${text}\n`);

  /** Runs a batch under `set -eu` and gives its output. Throws if it fails. */
  run = async (script: string, options?: BatchOptions): Promise<string> => {
    const { exitCode, stdout, stderr } = await this.attempt(script, options);
    if (exitCode !== 0) throw commandFailure(this.host, stderr);
    return stdout;
  };

  /** The same, for a caller that wants to read a failure itself. */
  attempt = (script: string, options: BatchOptions = {}): Promise<ShellResult> => {
    this.onBatch(script.split('\n').length);
    const result = this.queue.then(() => this.exchange(script, options));
    this.queue = result.catch(() => {});
    return result;
  };

  async close(): Promise<void> {
    this.process.stdin.end();
    const timer = setTimeout(() => this.process.kill(), GOODBYE_MS);
    await this.process.ended;
    clearTimeout(timer);
  }

  private exchange(script: string, { seconds = 60, onLine }: BatchOptions): Promise<ShellResult> {
    const { marker, preamble } = this;
    this.preamble = '';
    // The markers keep login banners out. The brackets make sh read the whole batch before it runs any of it, and the
    // trap lets a batch finish when the connection drops, so that a host is never left half changed.
    const body = `{\n${preamble}\n(\ntrap : HUP PIPE\nset -eu\n${script}\n)\n}`;
    const begin = `echo ${marker}; echo ${marker} >&2`;
    const end = `printf '${marker} %s\\n' $?; echo ${marker} >&2`;

    return new Promise((resolve, reject) => {
      let linesHeard = 0;
      const timer = setTimeout(() => {
        this.failure = new Unavailable(
          `${this.host}: waited ${seconds} s for a command to finish.`,
          'Check its load and its disks, then run again.',
        );
        this.process.kill();
        this.listener();
      }, seconds * 1000);

      this.listener = () => {
        const [, stdout = '', status = ''] = this.heard.stdout.split(marker);
        const [, stderr = '', tail] = this.heard.stderr.split(marker);
        if (onLine) {
          const lines = stdout.split('\n').slice(1, -1);
          lines.slice(linesHeard).forEach((line) => onLine(line));
          linesHeard = lines.length;
        }
        const isDone = status.includes('\n') && tail !== undefined;
        if (!isDone && !this.failure) return;
        clearTimeout(timer);
        this.listener = () => {};
        if (!isDone) return reject(this.failure);
        Object.assign(this.heard, { stdout: '', stderr: '' });
        resolve({ exitCode: Number.parseInt(status, 10), stdout: stdout.slice(1), stderr: stderr.slice(1) });
      };
      this.process.stdin.write(`${begin}; ${body} </dev/null; ${end}\n`);
      this.listener();
    });
  }
}
