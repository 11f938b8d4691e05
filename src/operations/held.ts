// What a restore holds back, because it reaches outside the cluster.
import { isHolding, isHoldKey } from '../engine/lifecycle/restore-marks.ts';
import type { ComponentName } from '../config/components.ts';
import { heldJobs } from '../components/nomad/held-jobs.ts';
import { heldLinks } from '../components/rabbitmq/backup.ts';
import type { Component } from '../engine/component.ts';
import type { Holding } from '../engine/lifecycle/parts.ts';
import type { Change } from '../engine/resources.ts';
import { Run } from '../engine/run.ts';
import { some } from '../text/words.ts';

const HOLDINGS: [ComponentName, Holding][] = [
  ['nomad', heldJobs],
  ['rabbitmq', heldLinks],
  [
    'backups',
    { list: ({ config }) => (config.backups?.command ? [{ kind: 'command', name: 'backups.command' }] : []) },
  ],
];

export const holdsBack = ({ name }: Component): boolean => HOLDINGS.some(([component]) => component === name);

/** What `resume` would start. */
export function heldChanges(run: Run, action: 'hold' | 'start'): Change[] {
  return HOLDINGS.flatMap(([target, { list }]) =>
    (run.config[target] ? list(run) : []).map((thing) => ({ target, action, ...thing })),
  );
}

export function holdNotes(run: Run): string[] {
  const held = isHolding(run.state) ? heldChanges(run, 'hold').map(({ kind, name }) => `the ${kind} ${name}`) : [];
  return held.length > 0 ? [`Held back since the restore: ${some(held)}. \`warrenctl resume\` starts them.`] : [];
}

/** Gives the services back what was taken out of them. It can be done again. */
export async function releaseHeld(run: Run): Promise<void> {
  for (const [name, { release }] of HOLDINGS) if (run.config[name]) await release?.(run);
  for (const [key] of run.state.entries()) if (isHoldKey(key)) run.state.delete(key);
  await run.state.save();
}
