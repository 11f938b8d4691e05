// Replaces secrets. All kinds go through each stage together, so that the agents restart twice at most.
import { fileRotations } from '../components/access/index.ts';
import { accessRotations } from '../components/backups/access.ts';
import { consulIrreplaceable, consulRotations } from '../components/consul/rotation.ts';
import { monitoringRotations } from '../components/monitoring/index.ts';
import { pkiRotations } from '../components/pki/rotation.ts';
import { choosePasswords } from '../components/rabbitmq/access/passwords.ts';
import type { ByComponent } from '../config/components.ts';
import { nomadIrreplaceable, nomadRotations } from '../components/nomad/rotation.ts';
import { rabbitmqIrreplaceable, rabbitmqRotations } from '../components/rabbitmq/rotation.ts';

import { vaultIrreplaceable, vaultRotations } from '../components/vault/rotation.ts';
import { suggestion } from '../config/nearest.ts';
import type { Config } from '../project/schema.ts';
import { applySteps } from '../engine/apply.ts';
import type { Component } from '../engine/component.ts';
import type { Rotation, Rotations } from '../engine/lifecycle/parts.ts';
import { planSteps } from '../engine/plan.ts';
import { during } from '../engine/progress.ts';
import type { Change } from '../engine/resources.ts';
import type { Run } from '../engine/run.ts';
import { type CheckResult, verifyComponents } from '../engine/verify.ts';
import { Failure, UsageFailure } from '../errors.ts';
import { ROTATION_KINDS, type RotationKind } from '../engine/lifecycle/rotation-kinds.ts';
import { KINDS, ROTATION, unfinishedKinds } from '../engine/lifecycle/rotation-marks.ts';
import { listed, some } from '../text/words.ts';
import type { Project } from '../project/project.ts';
import { type ClusterScope, type Confirm, confirmed, withCluster } from './session/index.ts';
import { requireNoneLeftOut } from './session/left-out.ts';

export interface RotateOptions extends ClusterScope {
  what: (RotationKind | 'all')[];
  /** Stops while old and new secrets both work. The same call without it then finishes. */
  pause?: boolean;
  /** For `passwords`: only these applications'. */
  applications?: string[];
  confirm?: Confirm;
}

export interface RotateResult {
  rotated: RotationKind[];
  /** It went on with an earlier run. */
  resumed: boolean;
  paused: boolean;
  /** For people: what needs new credentials now. */
  warnings: string[];
  /** For people, after `all`: the secrets that it could not replace. */
  notReplaced: string[];
  checks: CheckResult[];
}

const ROTATIONS: ByComponent<(config: Config) => Rotations> = {
  consul: consulRotations,
  vault: vaultRotations,
  pki: pkiRotations,
  nomad: nomadRotations,
  rabbitmq: rabbitmqRotations,
  access: fileRotations,
  backups: accessRotations,
  monitoring: monitoringRotations,
};

/** The secrets that no rotation replaces, each with what to do about it. */
const IRREPLACEABLE: ByComponent<(config: Config) => string[]> = {
  consul: consulIrreplaceable,
  vault: vaultIrreplaceable,

  nomad: nomadIrreplaceable,
  rabbitmq: rabbitmqIrreplaceable,
};

const STAGES = {
  introduce: 'introducing',
  switchOver: 'switching',
  withdraw: 'withdrawing',
  finish: 'finishing',
} as const;

interface Task extends Rotation {
  component: string;
  kind: RotationKind;
}

function tasksFor({ config }: Run, components: Component[], kinds: RotationKind[]): Task[] {
  // A new root brings a new intermediate.
  const isDue = (kind: RotationKind): boolean =>
    kinds.includes(kind) && !(kind === 'intermediate-ca' && kinds.includes('root-ca'));
  return ROTATION_KINDS.filter(isDue).flatMap((kind) =>
    components.flatMap(({ name }) => {
      const rotation = ROTATIONS[name]?.(config)[kind];
      return rotation ? [{ ...rotation, component: name, kind }] : [];
    }),
  );
}

/** Does a step unless an earlier run has. What the run has learnt does not outlast it, since keys have changed. */
async function step(run: Run, title: string, work: () => Promise<unknown>): Promise<void> {
  const mark = `${ROTATION}done/${title}`;
  if (run.state.get(mark)) return;
  await during(run.progress, 'rotate', title, work);
  run.state.set(mark, 'done');
  await run.state.save();
  await run.forget();
}

/** With `pauses`, it ends while old and new secrets both work. */
async function rotateAll(run: Run, components: Component[], kinds: RotationKind[], pauses: boolean): Promise<void> {
  run.hasChanged = true;
  run.state.set(KINDS, kinds.join(' '));
  await run.state.save();
  for (const [stage, verb] of Object.entries(STAGES) as [keyof typeof STAGES, string][]) {
    if (stage === 'withdraw' && pauses) return;
    // Servers keep the old root's certificates until their clients have been handed the new root.
    const waits = (task: Task): boolean => pauses && stage === 'switchOver' && task.kind === 'root-ca';
    const tasks = tasksFor(run, components, kinds).filter((task) => task[stage] && !waits(task));
    for (const task of tasks) {
      const attempt = async (): Promise<unknown> => task[stage]?.(run);
      await step(run, `${verb} ${task.kind} of ${task.component}`, () => run.waitFor(task.what, attempt));
    }
    if (tasks.length === 0) continue;
    await step(run, `applying after ${verb} ${listed([...new Set(tasks.map(({ kind }) => kind))])}`, async () =>
      applySteps(run, await run.waitFor('the cluster', () => planSteps(run, components))),
    );
  }
  for (const [key] of run.state.entries()) if (key.startsWith(ROTATION)) run.state.delete(key);
  await run.state.save();
}

function kindsIn(what: readonly string[]): RotationKind[] {
  const known = [...ROTATION_KINDS, 'all'];
  const unknown = what.find((word) => !known.includes(word));
  if (unknown !== undefined || what.length === 0)
    throw new UsageFailure(`There is nothing named ${unknown ?? '""'} to rotate.`, suggestion(unknown ?? '', known));
  // The administrator's is one of the logins.
  const words = what.includes('tokens') ? [...what, 'admin'] : what;
  return ROTATION_KINDS.filter((kind) => words.includes(kind) || words.includes('all'));
}

/** Why some kinds cannot be rotated. `all` goes on without those, and one that is named stops it. */
async function impossibleAmong(run: Run, tasks: Task[], named: string[]): Promise<Map<RotationKind, string>> {
  const reasons = new Map<RotationKind, string>();
  for (const { kind, what, whyNot } of tasks) {
    const reason = await whyNot?.(run);
    if (!reason) continue;
    const message = `${what.replace(/^the/, 'The')} cannot be replaced: ${reason}.`;
    if (named.includes(kind))
      throw new Failure(message, 'Nothing was changed. Mend that, or name the other things to rotate.');
    reasons.set(kind, message);
  }
  return reasons;
}

/** A rotation applies the configuration, which must not bring changes along that nobody has planned. */
async function otherChanges(run: Run, components: Component[], isResumed: boolean): Promise<Change[]> {
  const changes = (await planSteps(run, components))
    .flatMap((step) => step.changes)
    .filter(({ action }) => action !== 'keep');
  if (isResumed || changes.length === 0) return changes;
  throw new Failure(
    `The cluster differs from the configuration: ${some([...new Set(changes.map(({ kind, name }) => `${kind} ${name}`))], 4)}.`,
    'Nothing was changed. Run `warrenctl apply` first.',
  );
}

/** Replaces keys, tokens and CAs while the cluster serves. A rotation that was stopped is finished first. */
export function rotateKeys(project: Project, options: RotateOptions): Promise<RotateResult> {
  const { what, pause = false, confirm } = options;
  const asked = kindsIn(what);
  return withCluster(
    project,
    options,
    { command: ['rotate', ...what, pause && '--pause'], changes: {} },
    async (run, components) => {
      requireNoneLeftOut(run);
      const has = (kind: RotationKind): boolean =>
        tasksFor(run, components, [kind]).length > 0 && !(kind === 'root-ca' && run.config.pki?.root);
      const absent = what.filter((word) => word !== 'all' && !has(word));
      if (absent.length > 0 || !asked.some(has))
        throw new UsageFailure(
          `This configuration has no ${listed(absent.length > 0 ? absent : what)} that warrenctl could rotate.`,
        );
      const earlier = unfinishedKinds(run.state);
      const wanted = asked.filter((kind) => has(kind) && !earlier.includes(kind));
      const impossible = await impossibleAmong(
        run,
        wanted.flatMap((kind) => tasksFor(run, components, [kind])),
        what,
      );
      const further = wanted.filter((kind) => !impossible.has(kind));
      if (further.includes('passwords')) choosePasswords(run, options.applications);
      else if (options.applications)
        throw new UsageFailure('Applications can be named only for a new rotation of passwords.');
      const rounds = [earlier, further].filter((kinds) => kinds.length > 0);
      const tasks = tasksFor(run, components, rounds.flat());
      const planned = tasks.map(({ component, kind, what: name, warning }): Change => ({
        target: component,
        action: 'rotate',
        kind,
        name: `(${name})`,
        note: warning,
        irreversible: warning !== undefined,
      }));
      // In memory, for the plan: it then takes a domain that only the new root will have.
      run.state.set(KINDS, rounds.flat().join(' '));
      const others = await otherChanges(run, components, earlier.length > 0);
      await confirmed(run, [...planned, ...others], confirm);
      if (earlier.length > 0) run.progress.note('Going on with the rotation that was stopped');
      for (const kinds of rounds) await rotateAll(run, components, kinds, pause && kinds === rounds.at(-1));
      return {
        rotated: rounds.flat(),
        resumed: earlier.length > 0,
        paused: pause,
        warnings: [...new Set(tasks.flatMap(({ what: name, warning }) => (warning ? `${name}: ${warning}.` : [])))],
        notReplaced: what.includes('all')
          ? [...impossible.values(), ...components.flatMap(({ name }) => IRREPLACEABLE[name]?.(run.config) ?? [])]
          : [],
        checks: await verifyComponents(run, components, { patience: 'usual' }),
      };
    },
  );
}
