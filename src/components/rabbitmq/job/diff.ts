import type { JobDiff } from '../../../programs/nomad/shapes.ts';

/** One side of Nomad's diff as lines of text, so that it can be shown like any other file's. */
export function sideOf(diff: JobDiff, side: 'Old' | 'New', above: string[] = []): string {
  if (diff.Type === 'None') return '';
  const path = diff.Name ? [...above, diff.Name] : above;
  const fields = (diff.Fields ?? [])
    .filter((field) => field.Type !== 'None' && field[side] !== '')
    .map(
      (field) =>
        `${[...path, field.Name].join('.')} =${field[side].includes('\n') ? '\n' : ' '}${field[side].trimEnd()}\n`,
    );
  const below = [diff.Objects, diff.TaskGroups, diff.Tasks].flatMap((children) => children ?? []);
  return [...fields, ...below.map((child) => sideOf(child, side, path))].join('');
}

/**
 * Whether a change is only to how many brokers there are and where, which restarts none. Any other is taken to restart
 * them, since Nomad's own count of restarts in a plan can be zero for a change that then makes them.
 */
export function onlyPlaces(diff: JobDiff): boolean {
  const lines = (sideOf(diff, 'Old') + sideOf(diff, 'New')).split('\n').filter(Boolean);
  return lines.every((line) => /^(broker\.(Count |Constraint\.)|Datacenters\.)/.test(line));
}

/** From 1.7 Nomad adds a constraint at each submission. It calls a job that has it twice edited, and names no field. */
export function isEmpty(diff: JobDiff): boolean {
  const changesNothing = ({ Type, Fields, Objects, TaskGroups, Tasks }: JobDiff): boolean =>
    Type === 'None' ||
    (Type === 'Edited' &&
      (Fields ?? []).every((field) => field.Type === 'None') &&
      [Objects, TaskGroups, Tasks].flatMap((children) => children ?? []).every(changesNothing));
  return changesNothing(diff);
}
