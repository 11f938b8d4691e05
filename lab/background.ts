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

/** Asks `ready` again and again until it says yes. */
export async function waitFor(what: string, ready: () => boolean | Promise<boolean>, seconds = 120): Promise<void> {
  const deadline = Date.now() + seconds * 1000;
  while (!(await ready())) {
    if (Date.now() > deadline) throw new Failure(`Waited ${seconds} s for ${what}.`);
    await sleep(150);
  }
}
