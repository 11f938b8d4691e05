import { applyPhases } from '../engine/lifecycle/restore-steps.ts';
import { COMPONENTS } from '../components/index.ts';
import { type Config, hostSchema } from '../project/schema.ts';
import type { Component } from '../engine/component.ts';
import { type Loss, QuorumLost, survivorsOf, withFate } from '../engine/membership/fates.ts';
import { lostQuorums } from '../engine/membership/loss.ts';
import { recordedMembers } from '../engine/membership/record.ts';
import type { RecoveryStep } from '../engine/membership/roster.ts';
import { openPortsOf } from '../engine/preflight/reachability.ts';
import { during } from '../engine/progress.ts';
import type { Change } from '../engine/resources.ts';
import { addressKey, type Run } from '../engine/run.ts';
import { type CheckResult, verifyComponents } from '../engine/verify.ts';
import { Failure, Unreachable, UsageFailure } from '../errors.ts';
import type { State } from '../state/state.ts';
import { listed } from '../text/words.ts';
import type { Project } from '../project/project.ts';
import { leaveOut, planRemoval } from './remove.ts';
import { type ClusterScope, type Confirm, confirmed, type Scope, withRun } from './session/index.ts';

export interface RecoverOptions extends Pick<Scope, 'components'>, ClusterScope {
  confirm?: Confirm;
  /** The hosts that will never run again. They are taken out of the cluster, and the checks are left to the next apply. */
  gone?: string[];
}

/** A host that the configuration has dropped is tried at its last address, since it may still be there. */
function withGone(config: Config, state: State, gone: string[]): Config {
  const dropped = gone.filter((name) => !Object.hasOwn(config.hosts, name));
  const hosts = dropped.map((name) => {
    const address = state.get(addressKey(name));
    if (!address)
      throw new UsageFailure(
        `There is no host named ${name}.`,
        `The hosts are: ${Object.keys(config.hosts).join(', ')}.`,
      );
    const isServer = COMPONENTS.some(
      (each) => each.quorum && Object.hasOwn(recordedMembers({ state }, each.name) ?? {}, name),
    );
    return [name, hostSchema.parse({ address, roles: isServer ? ['server', 'worker'] : ['worker'] })];
  });
  return { ...config, hosts: { ...config.hosts, ...Object.fromEntries(hosts) } };
}

/** Servers that are only cut off would go on as a second cluster. Silence proves nothing, so the operator has to say. */
async function requireGone(run: Run, losses: Loss[], gone: string[]): Promise<void> {
  const unnamed = losses.filter((loss) => withFate(loss, 'silent', 'dropped').some((name) => !gone.includes(name)));
  if (unnamed.length > 0) throw new QuorumLost(unnamed);
  await run.onEach(gone, async (name) => {
    const ports = run.unreachable.get(name) instanceof Unreachable ? await openPortsOf(run, name) : ['SSH'];
    if (ports.length === 0) return;
    throw new Failure(
      `${name} is not gone: it answers on ${listed(ports)}.`,
      'Nothing was changed. Leave it out of --gone and let warrenctl reach it, or power it off for good.',
    );
  });
}

function goneChanges(gone: string[]): Change[] {
  const note = 'it must never run again with its present disk';
  return gone.map((name) => ({ target: 'cluster', action: 'remove', kind: 'host', name, note, irreversible: true }));
}

/** Takes them out of every list, once the quorums are back. */
async function forgetGone(run: Run, gone: string[]): Promise<void> {
  const usual = run.components.filter(({ members }) => !members?.forget);
  for (const name of gone) {
    await during(run.progress, name, 'removing', async () => {
      for (const step of await planRemoval(run, name, false, usual)) await step.perform();
    });
  }
  for (const { name, members } of run.components) if (run.config[name]) await members?.forget?.(run, gone);
}

/** In the state from the first change to the last, so that the run after an interrupted one finishes it. */
const RECOVERING = 'public/mending/recovery';

export interface RecoveryPlan {
  changes: Change[];
  perform(): Promise<Change[]>;
}

async function carryOut(run: Run, steps: Map<Component, RecoveryStep[]>, gone: string[]): Promise<Change[]> {
  run.state.set(RECOVERING, 'begun');
  await run.state.save();
  for (const name of gone) leaveOut(run, name);
  const made: Change[] = [];
  for (const [component, own] of steps) {
    for (const step of own) {
      run.hasChanged = true;
      await during(run.progress, component.name, 'recovering', step.perform);
      await run.state.save();
      made.push(...step.changes);
    }
    // Its apply would look for other hosts in place of those that are gone.
    if (gone.length > 0 && component.members?.forget) continue;
    const phases = component.phases(run.stack).filter(({ isLast }) => !isLast);
    made.push(...(await applyPhases(run, component, phases)));
  }
  // By now the new servers have waited for their votes side by side.
  for (const component of steps.keys()) if (component.quorum) await applyPhases(run, component);
  if (gone.length > 0) await forgetGone(run, gone);
  run.state.delete(RECOVERING);
  await run.state.save();
  return [...made, ...goneChanges(gone)];
}

/** Changes nothing, and throws if it must not be done. Undefined where there is nothing to recover. */
async function planRecovery(run: Run, components: Component[], gone: string[]): Promise<RecoveryPlan | undefined> {
  const names = components.map(({ name }) => name);
  const losses = await lostQuorums(run, names);
  const beyond = losses.filter(({ component, fates }) => !names.includes(component) || survivorsOf(fates).length === 0);
  if (beyond.length > 0) throw new QuorumLost(beyond);
  await requireGone(run, losses, gone);
  const steps = new Map<Component, RecoveryStep[]>();
  for (const component of components) {
    const loss = losses.find((each) => each.component === component.name);
    steps.set(component, (await component.members?.recover(run, loss)) ?? []);
  }
  const changes = [...steps.values()].flat().flatMap((step) => step.changes);
  if (changes.length === 0 && !run.state.get(RECOVERING)) return undefined;
  const note = 'as `warrenctl apply` does, which brings the other hosts back in';
  return {
    changes: [
      ...changes,
      ...goneChanges(gone),
      { target: 'cluster', action: 'apply', kind: 'configuration of', name: listed(names), note },
    ],
    perform: () => carryOut(run, steps, gone),
  };
}

/** Rebuilds each lost quorum from the servers that are left. With none lost, it changes nothing. */
export function recover(
  project: Project,
  { components: names, progress, timeout, confirm, gone = [] }: RecoverOptions = {},
): Promise<{ changes: Change[]; checks: CheckResult[] }> {
  return withRun(
    project,
    { components: names, progress, timeout },
    {
      command: ['recover', ...(names ?? []), ...gone.map((name) => `--gone ${name}`)],
      lenient: true,
      saves: true,
      locks: true,
      changes: {},
      adjust: (config, state) => withGone(config, state, gone),
    },
    async (run, components) => {
      const plan = await during(run.progress, 'cluster', 'reading', () => planRecovery(run, components, gone));
      if (!plan) return { changes: [], checks: [] };
      await confirmed(run, plan.changes, confirm);
      const changes = await plan.perform();
      const checks = gone.length > 0 ? [] : await verifyComponents(run, components, { patience: 'usual' });
      return { changes, checks };
    },
  );
}
