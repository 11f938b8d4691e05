/** Hears what a run is doing. The CLI shows it on standard error. */
export interface Progress {
  /** `subject`, a host or a component, has begun a step. */
  step(subject: string, text: string): void;
  /** It has nothing under way. */
  idle(subject: string): void;
  /** Something that should stay on the screen. */
  note(text: string): void;
  /** Detail for `--verbose`. */
  debug(text: string): void;
  /** Keeps off the screen while `ask` puts a question on the terminal. */
  aside?<T>(ask: () => Promise<T>): Promise<T>;
}

export const silence: Progress = { step() {}, idle() {}, note() {}, debug() {} };

/** Shows a step for as long as `work` takes. */
export async function during<T>(progress: Progress, subject: string, text: string, work: () => Promise<T>): Promise<T> {
  progress.step(subject, text);
  try {
    return await work();
  } finally {
    progress.idle(subject);
  }
}
