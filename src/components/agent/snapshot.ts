// The snapshot of Consul or Nomad, which brings its own management token.
import { type Files, type Saved, Spool } from '../../archive/content.ts';
import { applyPhases, phasesUpTo } from '../../engine/lifecycle/restore-steps.ts';
import type { Component } from '../../engine/component.ts';
import { Run } from '../../engine/run.ts';
import { Failure, Unavailable } from '../../errors.ts';
import { replaceValue } from '../../state/history.ts';
import { BOOTSTRAP } from './acl-bootstrap.ts';
import { managementKey, type Program } from './program.ts';

export const snapshotFile = (name: string): string => `${name}.snap`;

export async function saveSnapshot(run: Run, { name, of }: Program, spool: Spool): Promise<Files> {
  return { [snapshotFile(name)]: await of(run).takeSnapshot(spool) };
}

/** Starts the servers and, with a management token that lasts only until then, gives them the snapshot. */
export async function restoreSnapshot(
  run: Run,
  { name, program, of }: Program,
  component: Component,
  { state, files }: Saved,
): Promise<void> {
  const key = managementKey(program);
  const token = state[key];
  if (!token) throw new Failure(`The backup has no management token for ${program}.`);
  const [servers, bootstrap] = phasesUpTo(run, component, BOOTSTRAP);

  await applyPhases(run, component, servers);
  await run.waitFor(`${program} to take its snapshot`, async () => {
    if (await of(run).tokenWithSecret(token)) return;
    await applyPhases(run, component, [bootstrap]);
    run.progress.step(name, 'restoring the snapshot');
    await of(run).restoreSnapshot(files[snapshotFile(name)]);
    run.progress.step(name, "waiting for the backup's keys to work");
    // A follower may answer before it has the snapshot.
    await run.waitFor(`${program} to know the backup's token`, async () => {
      if (!(await of(run).tokenWithSecret(token))) throw new Unavailable('It refuses that token.');
    });
  });
  replaceValue(run.state, key, token);
  await run.state.save();
}
