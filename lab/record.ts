// A lab is its record on disk. Any process can drive it or remove it from that alone.
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execaSync } from 'execa';
import { Failure } from '../src/errors.ts';
import { groupsForLab, killAll, removeGroups, unlessGone } from './cgroups.ts';
import { namespaceFile } from './network.ts';

const LABS = '/var/tmp/warren-lab';

export interface LabRecord {
  id: string;
  namespace: string;
  groups: string[];
  /** The process that the lab must not outlive. A kept lab has none. */
  owner?: { pid: number; started: string | undefined };
  /** In the order of their addresses. */
  hosts: string[];
}

export function folderOf(id: string): string {
  return join(LABS, id);
}

const recordFile = (id: string): string => join(folderOf(id), 'lab.json');

/** When a live process started, which tells it from a later one with the same id. */
function startOf(pid: number): string | undefined {
  const stat = unlessGone(() => readFileSync(`/proc/${pid}/stat`, 'utf8'), '');
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return fields[0] === 'Z' ? undefined : fields[19];
}

export function saveRecord(record: LabRecord): void {
  const file = recordFile(record.id);
  writeFileSync(`${file}.new`, JSON.stringify(record));
  renameSync(`${file}.new`, file);
}

export function createRecord(): LabRecord {
  const id = randomBytes(3).toString('hex');
  const namespace = `warren-lab-${id}`;
  const owner = { pid: process.pid, started: startOf(process.pid) };
  const record = { id, namespace, groups: groupsForLab(namespace), owner, hosts: [] };
  mkdirSync(LABS, { recursive: true, mode: 0o755 });
  mkdirSync(folderOf(id));
  saveRecord(record);
  return record;
}

export function allRecords(): LabRecord[] {
  return unlessGone(() => readdirSync(LABS), []).flatMap((id) =>
    unlessGone(() => [JSON.parse(readFileSync(recordFile(id), 'utf8')) as LabRecord], []),
  );
}

export function readRecord(id: string): LabRecord {
  const records = allRecords();
  const record = records.find((candidate) => candidate.id === id);
  if (record) return record;
  throw new Failure(
    `There is no lab ${id}.`,
    `Labs that are up: ${records.map((lab) => lab.id).join(', ') || 'none'}.`,
  );
}

/** Ends a lab's processes, then removes its groups, namespace and files. Its mounts go with the processes. */
export function removeLab({ id, namespace, groups }: LabRecord): void {
  removeGroups(groups);
  try {
    killAll(() => {
      const pids = execaSync`ip netns pids ${namespace}`.stdout.split('\n').map(Number);
      return pids.filter((pid) => pid > 0 && pid !== process.pid);
    });
    execaSync('ip', ['netns', 'delete', namespace]);
  } catch (error) {
    // It was never made, or another process is removing the same lab.
    if (existsSync(namespaceFile(namespace))) throw error;
  }
  // The hosts' disks take longest. With the record still there, an interrupted removal is taken up by the next sweep.
  for (const folder of [join(folderOf(id), 'hosts'), folderOf(id)]) rmSync(folder, { recursive: true, force: true });
}

/** Removes the labs whose owner died without cleaning up. */
export function sweep(): void {
  for (const record of allRecords()) {
    if (record.owner && startOf(record.owner.pid) !== record.owner.started) removeLab(record);
  }
}
