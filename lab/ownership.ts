// Removes the labs that this process started when it ends, however it ends short of SIGKILL.
import { constants } from 'node:os';
import { removeLab, type LabRecord } from './record.ts';

const owned = new Map<string, LabRecord>();
const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

function removeOwned(): void {
  for (const record of owned.values()) removeLab(record);
}

function exitOn(signal: NodeJS.Signals): void {
  process.exit(128 + constants.signals[signal]);
}

export function own(record: LabRecord): void {
  if (owned.size === 0) {
    process.on('exit', removeOwned);
    for (const signal of SIGNALS) process.on(signal, exitOn);
  }
  owned.set(record.id, record);
}

export function disown(id: string): void {
  owned.delete(id);
  if (owned.size > 0) return;
  process.off('exit', removeOwned);
  for (const signal of SIGNALS) process.off(signal, exitOn);
}
