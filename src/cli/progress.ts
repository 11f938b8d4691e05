import type { Progress } from '../engine/progress.ts';
import { styled, usesColour, warn } from './style.ts';

export interface Display extends Progress {
  /** Reading is over, and what follows changes things. */
  beginChanges(): void;
  /** Clears the screen of what is passing. The next step brings it back. */
  stop(): void;
}

/** What each host or component is doing, and since when it has been busy. */
type Steps = Map<string, { text: string; since: number }>;

const MOST_LINES = 12;
/** After this long without a line, a log says what is being waited for. */
const SILENCE_MS = 15_000;

function elapsed(since: number): string {
  const seconds = Math.floor((Date.now() - since) / 1000);
  return `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, '0')}`;
}

function noteStep(steps: Steps, subject: string, text: string): void {
  steps.set(subject, { text, since: steps.get(subject)?.since ?? Date.now() });
}

function stepLines(steps: Steps, most: number): string[] {
  const shown = [...steps].slice(0, most);
  const width = Math.max(...shown.map(([subject]) => subject.length));
  return [
    ...shown.map(([subject, { text, since }]) => `  ${subject.padEnd(width)}  ${elapsed(since)}  ${text}`),
    ...(steps.size > most ? [`  and ${steps.size - most} more`] : []),
  ];
}

/** Holds back what would be written over a question, until it has been answered. */
class Screen {
  private held: (() => void)[] | undefined;

  get isFree(): boolean {
    return this.held === undefined;
  }

  whenFree(write: () => void): void {
    if (this.held) this.held.push(write);
    else write();
  }

  async lend<T>(ask: () => Promise<T>): Promise<T> {
    const held: (() => void)[] = (this.held = []);
    try {
      return await ask();
    } finally {
      this.held = undefined;
      for (const write of held) write();
    }
  }
}

/** For logs: silent while it only reads, then a line for each phase that a host enters. `verbose` gives every step. */
function plainProgress(verbose: boolean): Display {
  const start = Date.now();
  const steps: Steps = new Map();
  const last = new Map<string, string>();
  const screen = new Screen();
  let isChanging = false;
  const reminder = setInterval(() => {
    if (steps.size > 0 && screen.isFree) write(['Still at work:', ...stepLines(steps, MOST_LINES)].join('\n'));
  }, SILENCE_MS).unref();

  function write(text: string): void {
    const line = `[${elapsed(start)}] ${text}\n`;
    screen.whenFree(() => process.stderr.write(line));
    reminder.refresh();
  }

  return {
    step(subject, text) {
      noteStep(steps, subject, text);
      const shown = verbose ? text : text.replace(/(: | until ).*/, '');
      if ((verbose || isChanging) && last.get(subject) !== shown) write(`${subject}: ${shown}`);
      last.set(subject, shown);
    },
    idle: (subject) => void steps.delete(subject),
    note: write,
    debug: verbose ? write : () => {},
    aside: (ask) => screen.lend(ask),
    beginChanges: () => void (isChanging = true),
    stop: () => steps.clear(),
  };
}

/** For a terminal: a spinner, with each host's current step and how long it has taken. */
async function terminalProgress(): Promise<Display> {
  const { default: ora } = await import('ora');
  const stream = process.stderr;
  const start = Date.now();
  const spinner = ora({ stream, discardStdin: false, isEnabled: true, color: usesColour(stream) && 'cyan' });
  const steps: Steps = new Map();
  const screen = new Screen();

  // With nothing under way the spinner goes, which leaves the screen to a question, such as that for a passphrase.
  function draw(): void {
    if (steps.size === 0 || !screen.isFree) return void (spinner.isSpinning && spinner.stop());
    const lines = stepLines(steps, Math.max(1, Math.min(MOST_LINES, (stream.rows || 24) - 3)));
    const width = (stream.columns || 80) - 1;
    const fitted = lines.map((line) => (line.length > width ? `${line.slice(0, width - 1)}…` : line));
    spinner.text = [`Working for ${elapsed(start)}`, ...fitted].join('\n');
    if (!spinner.isSpinning) spinner.start();
  }
  setInterval(draw, 250).unref();

  return {
    step(subject, text) {
      noteStep(steps, subject, text);
      draw();
    },
    idle(subject) {
      steps.delete(subject);
      draw();
    },
    note(text) {
      spinner.stop();
      screen.whenFree(() => warn(`${styled('dim', elapsed(start), stream)} ${text}`));
      draw();
    },
    debug() {},
    aside(ask) {
      spinner.stop();
      return screen.lend(ask);
    },
    beginChanges() {},
    stop() {
      steps.clear();
      draw();
    },
  };
}

export async function createProgress(verbose: boolean): Promise<Display> {
  return process.stderr.isTTY && !verbose && process.env['TERM'] !== 'dumb'
    ? terminalProgress()
    : plainProgress(verbose);
}
