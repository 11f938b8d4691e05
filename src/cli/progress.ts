import type { Progress } from '../engine/progress.ts';
import { styled, usesColour, wrapped } from './style.ts';

export interface Display extends Progress {
  /** Reading is over, and what follows changes things.  */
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

function stepLines(steps: Steps, most: number): string[] {
  const shown = [...steps].slice(0, most);
  const width = Math.max(...shown.map(([subject]) => subject.length));
  return [
    ...shown.map(([subject, { text, since }]) => `  ${subject.padEnd(width)}  ${elapsed(since)}  ${text}`),
    ...(steps.size > most ? [`  and ${steps.size - most} more`] : []),
  ];
}

/**
 * A terminal gets a spinner, with each host's current step and how long it has taken. A log is silent while the run only
 * reads, and then gets a line for each phase that a host enters. `verbose` gives a log with every step.
 */
export async function createProgress(verbose: boolean): Promise<Display> {
  const stream = process.stderr;
  const { default: ora } = stream.isTTY && !verbose && process.env['TERM'] !== 'dumb' ? await import('ora') : {};
  const spinner = ora?.({ stream, discardStdin: false, isEnabled: true, color: usesColour(stream) && 'cyan' });
  const start = Date.now();
  const steps: Steps = new Map();
  const logged = new Map<string, string>();
  /** While a question is on the screen: what would have been written over it. */
  let held: string[] | undefined;
  let logsSteps = verbose;
  const timer = (spinner ? setInterval(draw, 250) : setInterval(remind, SILENCE_MS)).unref();

  // With nothing under way the spinner goes, which leaves the screen to a question, such as that for a passphrase.
  function draw(): void {
    if (!spinner) return;
    if (steps.size === 0 || held) return void (spinner.isSpinning && spinner.stop());
    const lines = stepLines(steps, Math.max(1, Math.min(MOST_LINES, (stream.rows || 24) - 3)));
    const width = (stream.columns || 80) - 1;
    const fitted = lines.map((line) => (line.length > width ? `${line.slice(0, width - 1)}…` : line));
    spinner.text = [`Working for ${elapsed(start)}`, ...fitted].join('\n');
    if (!spinner.isSpinning) spinner.start();
  }

  function remind(): void {
    if (steps.size > 0 && !held) note(['Still at work:', ...stepLines(steps, MOST_LINES)].join('\n'));
  }

  function note(text: string): void {
    const time = elapsed(start);
    const line = `${spinner ? wrapped(`${styled('dim', time, stream)} ${text}`, stream) : `[${time}] ${text}`}\n`;
    spinner?.stop();
    if (held) held.push(line);
    else stream.write(line);
    timer.refresh();
    draw();
  }

  return {
    step(subject, text) {
      steps.set(subject, { text, since: steps.get(subject)?.since ?? Date.now() });
      const phase = verbose ? text : text.replace(/(: | until ).*/, '');
      if (!spinner && logsSteps && logged.get(subject) !== phase) note(`${subject}: ${phase}`);
      logged.set(subject, phase);
      draw();
    },
    idle(subject) {
      steps.delete(subject);
      draw();
    },
    note,
    debug: verbose ? note : () => {},
    async aside(ask) {
      const lines: string[] = (held = []);
      draw();
      try {
        return await ask();
      } finally {
        held = undefined;
        stream.write(lines.join(''));
      }
    },
    beginChanges: () => void (logsSteps = true),
    stop() {
      steps.clear();
      draw();
    },
  };
}
