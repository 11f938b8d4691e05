import { waitFor } from '../../async.ts';
import { applyPhases, phasesUpTo, transfer } from '../../backup/steps.ts';
import { READY_SECONDS } from '../../engine/apply.ts';
import type { Component } from '../../engine/component.ts';
import type { Saved } from '../../engine/life.ts';
import { Run } from '../../engine/run.ts';
import { Failure } from '../../errors.ts';
import { Api, unlessRefused } from '../../net/api.ts';
import { replaceValue } from '../../state/history.ts';
import { BOOTSTRAP, managementKey } from './acl-bootstrap.ts';

/** Consul or Nomad, whose snapshot brings its own management token. */
export interface AclService {
  program: string;
  api(run: Run): Promise<Api>;
  tokenHeader: string;
  snapshotPath: string;
  file: string;
}

/** Starts the servers and, with a management token that lasts only until then, gives them the snapshot. */
export async function restoreWithAcls(
  run: Run,
  component: Component,
  { state, files }: Saved,
  { program, api, tokenHeader, snapshotPath, file }: AclService,
): Promise<void> {
  const key = managementKey(program);
  const token = state[key];
  if (!token) throw new Failure(`The backup has no management token for ${program}.`);
  const [servers, bootstrap] = phasesUpTo(run, component, BOOTSTRAP);
  const isRestored = async (): Promise<boolean> => {
    const own = (await api(run)).withHeaders({ [tokenHeader]: token });
    return Boolean(await unlessRefused(own.get('/v1/acl/token/self'), 403, 404));
  };
  await applyPhases(run, component, servers);
  await waitFor(`${program} to take its snapshot`, READY_SECONDS, async () => {
    if (await isRestored()) return true;
    await applyPhases(run, component, [bootstrap]);
    run.progress.step(component.name, 'restoring the snapshot');
    await transfer(await api(run), { method: 'PUT', path: snapshotPath, upload: files[file] });
    run.progress.step(component.name, "waiting for the backup's keys to work");
    // A follower may answer before it has the snapshot.
    return waitFor(`${program} to know the backup's token`, READY_SECONDS, isRestored);
  });
  replaceValue(run.state, key, token);
  await run.state.save();
}
