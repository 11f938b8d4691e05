import { spawn } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Failure } from '../src/errors.ts';

/** Starts a program that may outlive this process, with its output in a file. Gives a test for its having ended. */
export function startDetached(file: string, args: string[], logFile: string): () => boolean {
  const output = openSync(logFile, 'a');
  const child = spawn(file, args, { detached: true, stdio: ['ignore', output, output] });
  child.unref();
  closeSync(output);
  return () => child.exitCode !== null || child.signalCode !== null;
}

/** Asks `ready` again and again until it says yes, less often as time goes by, since most looks start a program. */
export async function waitFor(what: string, ready: () => boolean | Promise<boolean>, seconds = 120): Promise<void> {
  const start = Date.now();
  while (!(await ready())) {
    const waited = Date.now() - start;
    if (waited > seconds * 1000) throw new Failure(`Waited ${seconds} s for ${what}.`);
    await sleep(Math.min(1000, 150 + waited / 10));
  }
}
