import { pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import { applySteps } from '../engine/apply.ts';
import { type Component, isHostPhase, type Phase } from '../engine/component.ts';
import type { Content } from '../engine/life.ts';
import { planSteps } from '../engine/plan.ts';
import type { Change } from '../engine/resources.ts';
import type { Run } from '../engine/run.ts';
import { Unavailable } from '../errors.ts';
import type { Api } from '../net/api.ts';
import type { Request } from '../net/http.ts';
import type { Spool } from './content.ts';

const TRANSFER_SECONDS = 6 * 3600;
const TAIL = 2 ** 14;

/** Sends or fetches something large. */
export async function transfer(api: Api, request: Request): Promise<Buffer> {
  return (await api.demand({ ...request, seconds: TRANSFER_SECONDS })).bytes;
}

/** A snapshot is a gzipped tar file whose last entries are its checksums. */
async function isWhole(snapshot: Content): Promise<boolean> {
  let tail = Buffer.alloc(0);
  const read = async (plain: AsyncIterable<Buffer>): Promise<void> => {
    for await (const chunk of plain) tail = Buffer.concat([tail.subarray(-TAIL), chunk]);
  };
  return pipeline(snapshot.read(), createGunzip({ chunkSize: 4 * TAIL }), read).then(
    () => tail.includes('SHA256SUMS'),
    () => false,
  );
}

/** A snapshot is streamed, so one that fails half way still has the status of a success. */
export async function fetchSnapshot(program: string, api: Api, path: string, spool: Spool): Promise<Content> {
  let snapshot: Content | undefined;
  await transfer(api, { path, download: async (body) => (snapshot = await spool.keep(body)) });
  if (snapshot && (await isWhole(snapshot))) return snapshot;
  throw new Unavailable(`${program}'s snapshot was cut short.`, `Read the log of ${program}'s leader.`);
}

/** Plans and applies a component, or only some phases of it. */
export async function applyPhases(run: Run, component: Component, phases?: Phase[]): Promise<Change[]> {
  const narrowed = phases ? { ...component, phases: () => phases } : component;
  return applySteps(run, await run.waitFor(component.name, () => planSteps(run, [narrowed])));
}

/** A component's phases up to one of its API resources: those before its phase, and that phase as far as the resource. */
export function phasesUpTo(run: Run, component: Component, id: string): [Phase[], Phase] {
  const phases = component.phases(run.stack);
  for (const [index, phase] of phases.entries()) {
    if (isHostPhase(phase)) continue;
    const count = phase.resources.findIndex((resource) => resource.id === id) + 1;
    if (count > 0) return [phases.slice(0, index), { ...phase, resources: phase.resources.slice(0, count) }];
  }
  throw new Error(`${component.name} has no resource ${id}`);
}

/** Lets the other components clean up after one whose snapshot has just gone in. */
export async function cleanUpAfter(run: Run, { name }: Component): Promise<void> {
  for (const { backup } of run.components) await backup?.cleansUp?.[name]?.(run);
}
