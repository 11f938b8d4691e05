import { restartBrokersOn, runningBrokers } from '../components/rabbitmq/rollout/restart.ts';
import { AGENTS, type ComponentName } from '../config/components.ts';
import { manages } from '../config/rule.ts';
import { applySteps } from '../engine/apply.ts';
import { type Component, isHostPhase } from '../engine/component.ts';
import { planSteps } from '../engine/plan.ts';
import type { Change, HostResource } from '../engine/resources.ts';
import { Run } from '../engine/run.ts';
import { selectHosts } from '../engine/stack.ts';
import { verifyComponents } from '../engine/verify.ts';
import { Failure, UsageFailure } from '../errors.ts';
import type { Project } from '../project/project.ts';
import { some } from '../text/words.ts';
import {
  type ClusterScope,
  type Confirm,
  confirmed,
  type Outcome,
  type Scope,
  scopeWords,
  withRun,
} from './session/index.ts';

export interface RestartOptions extends Pick<Scope, 'hosts'>, ClusterScope {
  confirm?: Confirm;
}

/** The component with only its hosts' phases, in which its own service restarts. The engine guards that as any rollout. */
function restarting(component: Component, hosts: string[]): Component {
  const marked = (resource: HostResource): HostResource =>
    resource.kind === 'service' && resource.name === component.name ? { ...resource, restarts: true } : resource;
  const phases: Component['phases'] = (stack) =>
    component.phases(stack).flatMap((phase) => {
      if (!isHostPhase(phase) || !phase.rollout) return [];
      const chosen = phase.hosts.filter(({ name }) => hosts.includes(name));
      return [{ ...phase, hosts: chosen, resources: (host) => phase.resources(host).map(marked) }];
    });
  return { ...component, phases };
}

interface Restarts {
  changes: Change[];
  perform(): Promise<unknown>;
}

async function ofAgent(run: Run, component: Component, hosts?: string[]): Promise<Restarts> {
  const steps = await planSteps(run, [restarting(component, selectHosts(run.config, hosts))]);
  const changes = steps.flatMap((step) => step.changes);
  const others = changes.filter(({ kind }) => kind !== 'service');
  if (others.length === 0) return { changes, perform: () => applySteps(run, steps) };
  throw new Failure(
    `${component.name} differs from the configuration: ${some([...new Set(others.map(({ kind, name }) => `${kind} ${name}`))], 4)}.`,
    'Nothing was changed. Run `warrenctl apply`, which restarts it where that is needed.',
  );
}

async function ofBrokers(run: Run, hosts?: string[]): Promise<Restarts> {
  const chosen = (await runningBrokers(run)).filter((host) => hosts?.includes(host) ?? true);
  const changes = chosen.map((target) => ({ target, action: 'restart', kind: 'broker', name: target }));
  return { changes, perform: () => restartBrokersOn(run, chosen) };
}

/** Restarts Consul, Vault, Nomad or the brokers with a rollout's guards, and then checks them. */
export function restart(project: Project, name: ComponentName, options: RestartOptions = {}): Promise<Outcome> {
  const { hosts, confirm, progress, timeout } = options;
  if (name !== 'rabbitmq' && !AGENTS.some((agent) => agent === name))
    throw new UsageFailure(`${name} has nothing to restart.`, 'Name consul, vault, nomad or rabbitmq.');
  const manner = { command: ['restart', name, ...scopeWords({ hosts })], saves: true, locks: true };
  return withRun(project, { components: [name], progress, timeout }, manner, async (run, components) => {
    const [component] = components;
    if (!component || !manages(run.config, name))
      throw new UsageFailure(`That ${name} is external, and warrenctl does not restart it.`);
    const { changes, perform } = await (name === 'rabbitmq' ? ofBrokers(run, hosts) : ofAgent(run, component, hosts));
    const idle = hosts?.find((host) => !changes.some(({ target }) => target === host));
    if (idle) throw new UsageFailure(`${name} does not run on ${idle}.`);
    await confirmed(run, changes, confirm);
    run.hasChanged = true;
    await perform();
    return { changes, checks: await verifyComponents(run, components, { patience: 'usual', onlyVital: true }) };
  });
}
