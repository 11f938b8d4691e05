import type { ComponentName } from '../components/names.ts';
import { manages } from '../config/rule.ts';
import { Unavailable } from '../errors.ts';
import { Refused } from '../net/api.ts';
import { sh } from '../text/escape.ts';
import { batchSeconds } from '../engine/apply-hosts.ts';
import { parseReports } from '../engine/batch.ts';
import { call } from '../engine/compile.ts';
import { type Component, isHostPhase } from '../engine/component.ts';
import { describePending } from '../engine/plan.ts';
import { during } from '../engine/progress.ts';
import type { Change } from '../engine/resources.ts';
import type { Run } from '../engine/run.ts';
import type { Member } from '../engine/stack.ts';
import { REMOVALS } from './parts.ts';

/** The kind that templates/host/destroy.sh reports a purged folder as. */
const DATA_FOLDER = 'data folder';

export interface DestroyMode {
  purge: boolean;
  /** Only lists what would be removed. */
  dryRun: boolean;
}

async function undoApi(
  run: Run,
  component: Component,
  { purge, dryRun }: DestroyMode,
  goesToo: boolean,
  isPurged: (service: ComponentName | undefined) => boolean,
): Promise<Change[]> {
  const resources = component.phases(run.stack).flatMap((phase) => (isHostPhase(phase) ? [] : phase.resources));
  const changes: Change[] = [];
  for (const resource of resources.toReversed()) {
    try {
      const pending = await resource.undo?.(run, purge);
      // What its service's purge takes along is not kept.
      if (!pending || (pending.action === 'keep' && isPurged(resource.livesIn ?? component.livesIn))) continue;
      if (!dryRun) await pending.perform();
      changes.push(...(await describePending(component.name, resource, pending)));
    } catch (error) {
      // After an interrupted run, the state's token may not be the service's.
      const isClosed = error instanceof Unavailable || (error instanceof Refused && error.status === 403);
      if (!isClosed || !goesToo) throw error;
      run.progress.debug(`${resource.kind} ${resource.name} is left to its service: ${error.message}`);
    }
  }
  return changes;
}

/** Hosts undo what their ledger lists, so what an earlier configuration left goes too. */
export async function undoHosts(
  run: Run,
  hosts: Member[],
  component: Component,
  { purge, dryRun }: DestroyMode,
): Promise<Change[]> {
  const script = [
    ...(dryRun ? ['mode=plan'] : []),
    `[ -d "$records/${component.name}" ] || exit 0`,
    call('component', component.name),
    ...(dryRun ? [] : [REMOVALS[component.name]?.beforeUndo?.(run.stack) ?? '']),
    `own_names=${sh(REMOVALS[component.name]?.dataNames?.join(' ') ?? '')}`,
    call('destroy_component', purge ? 'purge' : 'keep'),
  ].join('\n');
  const changes = await run.onEach(hosts, ({ name }) =>
    during(run.progress, name, `${dryRun ? 'reading' : 'removing'} ${component.name}`, async () =>
      parseReports(name, await (await run.connection(name)).run(script, { seconds: batchSeconds(run) })),
    ),
  );
  return changes.flat().map((change) => (change.kind === DATA_FOLDER ? { ...change, irreversible: true } : change));
}

/** Undoes components, the last applied first. */
export async function destroyComponents(run: Run, components: Component[], mode: DestroyMode): Promise<Change[]> {
  const { hosts, members } = run.stack;
  // What is kept in a service concerns the whole cluster, and stays when only some hosts are named.
  const isWholeCluster = hosts.length === members.length;
  const changes: Change[] = [];
  const goes = (service: ComponentName | undefined): boolean =>
    components.some(({ name }) => name === service && manages(run.config, name));
  for (const component of components.toReversed()) {
    if (isWholeCluster) {
      // A service that is being removed may well be down or sealed already. That must not stand in the way of what lives in it.
      const removesServices = components
        .slice(0, components.indexOf(component) + 1)
        .some(({ holdsKeys, name }) => holdsKeys && manages(run.config, name));
      const undo = (): Promise<Change[]> => undoApi(run, component, mode, removesServices, goes);
      changes.push(...(await during(run.progress, component.name, mode.dryRun ? 'reading' : 'removing', undo)));
    }
    changes.push(...(await undoHosts(run, hosts, component, mode)));
  }
  return changes;
}
