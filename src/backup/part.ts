import { gunzipSync } from 'node:zlib';
import { waitFor } from '../async.ts';
import { managementKey } from '../components/agent/acl-bootstrap.ts';
import type { ComponentName } from '../components/names.ts';
import type { Config } from '../config/schema.ts';
import { applySteps, READY_SECONDS } from '../engine/apply.ts';
import { type Component, isHostPhase, type Phase } from '../engine/component.ts';
import { planSteps } from '../engine/plan.ts';
import type { Change } from '../engine/resources.ts';
import type { Run } from '../engine/run.ts';
import { Failure, Unavailable } from '../errors.ts';
import { type Api, unlessRefused } from '../net/api.ts';
import type { Request } from '../net/http.ts';
import type { Archive, Files, Manifest } from './archive.ts';

/** One service's share of a backup. */
export interface Part {
  component: ComponentName;
  /** A restore needs the same settings, and this version or a later one. */
  describe(config: Config): Omit<Manifest['parts'][string], 'files'>;
  save(run: Run): Promise<Files>;
  /** Brings up as much of the component as takes its data, and puts that in. It may have been interrupted before. */
  restore(run: Run, component: Component, archive: Archive): Promise<void>;
}

const TRANSFER_SECONDS = 1800;

/** Sends or fetches something large. */
export async function transfer(api: Api, request: Request): Promise<Buffer> {
  return (await api.demand({ ...request, seconds: TRANSFER_SECONDS })).bytes;
}

/** A snapshot is streamed, so one that fails half way still has the status of a success. */
export async function fetchSnapshot(program: string, api: Api, path: string): Promise<Buffer> {
  const snapshot = await transfer(api, { path });
  try {
    if (gunzipSync(snapshot).includes('SHA256SUMS')) return snapshot;
  } catch {
    // Refused below.
  }
  throw new Unavailable(`${program}'s snapshot was cut short.`, `Read the log of ${program}'s leader.`);
}

/** Plans and applies a component, or only some phases of it. */
export async function applyPhases(run: Run, component: Component, phases?: Phase[]): Promise<Change[]> {
  const narrowed = phases ? { ...component, phases: () => phases } : component;
  return applySteps(run, await waitFor(component.name, READY_SECONDS, () => planSteps(run, [narrowed])));
}

/** A component's phases up to one of its API resources: those before its phase, and that phase as far as the resource. */
export function phasesUpTo(run: Run, component: Component, kind: string, name: string): [Phase[], Phase] {
  const phases = component.phases(run.stack);
  for (const [index, phase] of phases.entries()) {
    if (isHostPhase(phase)) continue;
    const count = phase.resources.findIndex((resource) => resource.kind === kind && resource.name === name) + 1;
    if (count > 0) return [phases.slice(0, index), { ...phase, resources: phase.resources.slice(0, count) }];
  }
  throw new Error(`${component.name} has no ${kind} ${name}`);
}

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
  { state, files }: Archive,
  { program, api, tokenHeader, snapshotPath, file }: AclService,
): Promise<void> {
  const key = managementKey(program);
  const token = state[key];
  if (!token) throw new Failure(`The backup has no management token for ${program}.`);
  const [servers, bootstrap] = phasesUpTo(run, component, 'ACL', 'management token');
  const isRestored = async (): Promise<boolean> => {
    const own = (await api(run)).withHeaders({ [tokenHeader]: token });
    return Boolean(await unlessRefused(own.get('/v1/acl/token/self'), 403, 404));
  };
  await applyPhases(run, component, servers);
  await waitFor(`${program} to take its snapshot`, READY_SECONDS, async () => {
    if (await isRestored()) return true;
    await applyPhases(run, component, [bootstrap]);
    run.progress.step(component.name, 'restoring the snapshot');
    await transfer(await api(run), { method: 'PUT', path: snapshotPath, body: Buffer.from(files[file] ?? []) });
    run.progress.step(component.name, "waiting for the backup's keys to work");
    // A follower may answer before it has the snapshot.
    return waitFor(`${program} to know the backup's token`, READY_SECONDS, isRestored);
  });
  run.state.set(key, token);
  await run.state.save();
}

/** Does something that only needs the service to have a leader again. */
export async function onceReady(what: string, work: () => Promise<unknown>): Promise<void> {
  await waitFor(what, READY_SECONDS, () => work().then(() => true));
}
