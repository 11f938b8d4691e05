import { manages } from '../../config/rule.ts';
import { type Removal, removalStep } from '../../engine/lifecycle/parts.ts';
import { hostsRunning } from '../../engine/listeners.ts';
import type { ApiResource } from '../../engine/resources.ts';
import { addressKey } from '../../engine/run.ts';
import { Failure, Unavailable } from '../../errors.ts';
import { unlessRefused } from '../../net/api.ts';
import { Nomad } from '../../programs/nomad/client.ts';
import { strayCure } from '../agent/checks.ts';
import { forgetAgent } from '../consul/acl.ts';
import { nomadOf } from './client.ts';
import { drainNode } from './drain.ts';
import { othersJobs } from './held-jobs.ts';
import { APPLICATION_KEYS, BROKER_NAMES } from './names.ts';

/** Takes a stopped server out of the gossip pool. Older releases keep it listed as left. */
async function dropServer(nomad: Nomad, name: string): Promise<void> {
  const member = (await nomad.members()).find((each) => each.name === name);
  if (!member || member.status === 'left') return;
  await nomad.forceLeave(name, { prunes: true });
  throw new Unavailable(`Gossip lists it as ${member.status}.`);
}

/** Stops a plan while a worker that warrenctl set up still takes tasks, though the configuration has dropped it. */
export const noStrayWorkers: ApiResource = {
  kind: 'Nomad',
  name: 'workers',
  onlyGuards: true,
  async observe(run) {
    // After an election Nomad calls a client ready for five minutes, also one that `recover` is about to remove.
    const stray = (await nomadOf(run).nodes())
      .filter(({ Name }) => !run.unreachable.has(Name))
      .find(
        ({ Name, Status }) =>
          Status === 'ready' && run.state.get(addressKey(Name)) && !run.stack.workers.some(({ name }) => name === Name),
      );
    if (!stray) return undefined;
    throw new Failure(
      `Nomad still gives tasks to ${stray.Name}, which is no worker in the configuration.`,
      strayCure(run, stray.Name),
    );
  },
};

export const nomadRemoval: Removal = {
  dataNames: ['server', 'client', 'alloc', 'checkpoint-signature', ...BROKER_NAMES],
  runsOn: async (run) => (run.config.nomad?.external ? [] : hostsRunning(run, { program: 'nomad' })),

  async heldForOthers(run) {
    const running = (await othersJobs(run)).map(({ ID }) => `the job ${ID}`);
    const variables = await unlessRefused(nomadOf(run).in('*').variables(), 404, 405);
    const others = (variables ?? []).filter(({ Path }) => !Path.startsWith(APPLICATION_KEYS));
    return [...running, ...others.map(({ Path }) => `the variable ${Path}`)];
  },

  async steps(run, name, isAlive) {
    if (!manages(run.config, 'nomad')) return {};
    const nodes = (await nomadOf(run).nodes()).filter(({ Name }) => Name === name);
    const forget = (): Promise<void> => run.waitFor(`Nomad to forget ${name}`, () => dropServer(nomadOf(run), name));
    return {
      first: nodes
        .filter(({ Status }) => isAlive && Status === 'ready')
        .map((node) => removalStep('nomad', 'drain', 'Nomad client', name, () => drainNode(run, node))),
      afterStop: [
        ...nodes.map((node) =>
          removalStep('nomad', 'remove', 'Nomad client', name, () => nomadOf(run).purgeNode(node.ID)),
        ),
        { changes: [], perform: forget },
      ],
    };
  },

  forget: (run, name) => forgetAgent(run, `nomad-${name}`, `nomad/${name}`),
};
