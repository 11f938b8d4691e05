// Each host lives in control groups of its own, which it sees as the root. That keeps one host's Docker and Nomad
// away from another's, and tells the lab exactly which processes are its own.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { codeOf } from '../src/errors.ts';

const MOUNT = '/sys/fs/cgroup';
const isUnified = (): boolean => existsSync(join(MOUNT, 'cgroup.controllers'));

/** Gives what `read` gives, or `fallback` where the process or group has gone meanwhile. */
export function unlessGone<T>(read: () => T, fallback: T): T {
  try {
    return read();
  } catch (error) {
    if (['ENOENT', 'ESRCH', 'ENODEV'].includes(codeOf(error))) return fallback;
    throw error;
  }
}

/** The folders of the groups that a process is in, one for each mounted hierarchy. */
export function groupsOf(pid: number): string[] {
  return readFileSync(`/proc/${pid}/cgroup`, 'utf8')
    .trim()
    .split('\n')
    .map((line) => {
      const [, controllers = '', ...path] = line.split(':');
      return join(MOUNT, controllers.replace('name=', '') || (isUnified() ? '' : 'unified'), path.join(':'));
    })
    .filter((folder) => existsSync(folder));
}

/** Where the groups of a new lab go: below this process's own, whose limits then hold, wherever the kernel allows. */
export function groupsForLab(name: string): string[] {
  // Version 2 gives no controllers to the children of a group that has processes.
  return (isUnified() ? [MOUNT] : groupsOf(process.pid)).map((parent) => join(parent, name));
}

export function createGroup(folder: string): void {
  const parent = dirname(folder);
  mkdirSync(folder, { recursive: true });
  if (isUnified()) {
    const controllers = readFileSync(join(parent, 'cgroup.controllers'), 'utf8').replace(/\w+/g, '+$&');
    writeFileSync(join(parent, 'cgroup.subtree_control'), controllers);
    return;
  }
  // A version 1 cpuset takes no process until it is given processors and memory.
  for (const file of ['cpuset.cpus', 'cpuset.mems'].map((name) => join(folder, name))) {
    if (existsSync(file)) writeFileSync(file, readFileSync(join(parent, basename(file))));
  }
}

/** A group and all below it, the deepest first. */
function tree(folder: string): string[] {
  const entries = unlessGone(() => readdirSync(folder, { withFileTypes: true }), []);
  return [...entries.flatMap((entry) => (entry.isDirectory() ? tree(join(folder, entry.name)) : [])), folder];
}

export function processesIn(folders: string[]): number[] {
  const lists = folders
    .flatMap(tree)
    .map((folder) => unlessGone(() => readFileSync(join(folder, 'cgroup.procs'), 'utf8'), ''));
  return [...new Set(lists.join('\n').split('\n').map(Number))].filter((pid) => pid > 0);
}

/** Kills what `list` names until it names nothing. Synchronous, because it also runs while this process exits. */
export function killAll(list: () => number[]): void {
  const deadline = Date.now() + 60_000;
  for (let pids = list(); pids.length > 0; pids = list()) {
    if (Date.now() > deadline) throw new Error(`The lab's processes ${pids.join(', ')} outlived SIGKILL by a minute.`);
    for (const pid of pids) unlessGone(() => process.kill(pid, 'SIGKILL'), false);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
  }
}

/** In version 1, a process that is frozen, as by `docker pause`, does not die until it is thawed. */
function thaw(folders: string[]): void {
  const states = folders.flatMap(tree).map((folder) => join(folder, 'freezer.state'));
  for (const file of states.filter(existsSync)) unlessGone(() => writeFileSync(file, 'THAWED'), undefined);
}

/** Kills every process in the groups, and removes them. */
export function removeGroups(folders: string[]): void {
  killAll(() => {
    thaw(folders);
    return processesIn(folders);
  });
  for (const folder of folders.flatMap(tree)) unlessGone(() => rmdirSync(folder), undefined);
}
