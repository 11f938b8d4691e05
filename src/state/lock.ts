import { createHash, randomBytes } from 'node:crypto';
import { chmod, mkdir, readdir, rm, stat, writeFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, Failure } from '../errors.ts';
import { syncFolder } from './private-file.ts';

const CLAIM = /^lock\.(\w+)\.(\d+)\.\w+$/;
const MACHINE = createHash('sha256').update(hostname()).digest('hex').slice(0, 12);
// A save takes a few seconds at most. An older claim is from a machine that went away, or its process id was reused.
const ABANDONED_MS = 60_000;
const DEADLINE_MS = 90_000;

/**
 * Makes the folder private, and runs `work` while no other process does so there. Each contender leaves a claim under a
 * name of its own and goes on only if it sees no other, so a dead process's claim can be cleared without a race.
 */
export async function withLock<T>(folder: string, work: () => Promise<T>): Promise<T> {
  // One that git checked out is open to all.
  if (await mkdir(folder, { recursive: true, mode: 0o700 })) await syncFolder(dirname(folder));
  await chmod(folder, 0o700);
  const own = `lock.${MACHINE}.${process.pid}.${randomBytes(6).toString('hex')}`;
  const deadline = Date.now() + DEADLINE_MS;
  while (Date.now() < deadline) {
    await writeFile(join(folder, own), '', { mode: 0o600 });
    try {
      const others = (await readdir(folder)).filter((name) => CLAIM.test(name) && name !== own);
      const standing = await Promise.all(others.map((name) => stands(folder, name)));
      if (!standing.includes(true)) return await work();
    } finally {
      await rm(join(folder, own), { force: true });
    }
    await sleep(5 + Math.random() * 50);
  }
  throw new Failure(
    `Waited ${DEADLINE_MS / 1000} s for another warrenctl to finish writing ${folder}.`,
    'Let that run end, then try again.',
  );
}

/** Whether a claim's holder may still be at work. One whose holder is gone is removed. */
async function stands(folder: string, name: string): Promise<boolean> {
  const [, machine, pid] = CLAIM.exec(name) ?? [];
  const claim = await stat(join(folder, name)).catch(() => undefined);
  // Its holder may be about to make it again, so it is not ours to remove.
  if (!claim) return true;
  if (Date.now() - claim.mtimeMs < ABANDONED_MS && (machine !== MACHINE || isRunning(Number(pid)))) return true;
  await rm(join(folder, name), { force: true });
  return false;
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) !== 'ESRCH';
  }
}
