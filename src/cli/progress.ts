import type { Progress } from '../engine/progress.ts';
import { usesColour } from './style.ts';

export interface Display extends Progress {
  /** Clears the screen of what is passing. The next step brings it back. */
  stop(): void;
}

const MOST_LINES = 12;

function elapsed(since: number): string {
  const seconds = Math.floor((Date.now() - since) / 1000);
  return `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, '0')}`;
}

/** For logs: a line for each phase that a host enters, and with `verbose` for each step in it. */
function plainProgress(verbose: boolean): Display {
  const start = Date.now();
  const last = new Map<string, string>();
  const write = (text: string): void => void process.stderr.write(`[${elapsed(start)}] ${text}\n`);
  return {
    step(subject, text) {
      const shown = verbose ? text : text.replace(/(: | until ).*/, '');
      if (last.get(subject) !== shown) write(`${subject}: ${shown}`);
      last.set(subject, shown);
    },
    idle() {},
    note: write,
    debug: verbose ? write : () => {},
    stop() {},
  };
}

/** For a terminal: a spinner, with each host's current step and how long it has taken. */
async function terminalProgress(): Promise<Display> {
  const { default: ora } = await import('ora');
  const start = Date.now();
  const spinner = ora({ stream: process.stderr, discardStdin: false, color: usesColour(process.stderr) && 'cyan' });
  const steps = new Map<string, { text: string; since: number }>();

  function draw(): void {
    const width = Math.max(0, ...[...steps.keys()].map((subject) => subject.length));
    const lines = [...steps]
      .slice(0, MOST_LINES)
      .map(([subject, { text, since }]) =>
        `  ${subject.padEnd(width)}  ${elapsed(since)}  ${text}`.slice(0, (process.stderr.columns || 80) - 1),
      );
    const more = steps.size > MOST_LINES ? [`  and ${steps.size - MOST_LINES} more`] : [];
    spinner.text = [elapsed(start), ...lines, ...more].join('\n');
  }
  setInterval(draw, 250).unref();

  return {
    step(subject, text) {
      steps.set(subject, { text, since: steps.get(subject)?.since ?? Date.now() });
      draw();
      if (!spinner.isSpinning) spinner.start();
    },
    idle: (subject) => void steps.delete(subject),
    note(text) {
      spinner.stopAndPersist({ symbol: '✓', text });
      draw();
    },
    debug() {},
    stop: () => void spinner.stop(),
  };
}

export async function createProgress(verbose: boolean): Promise<Display> {
  return process.stderr.isTTY && !verbose && process.env['TERM'] !== 'dumb'
    ? terminalProgress()
    : plainProgress(verbose);
}
