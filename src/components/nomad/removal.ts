import { waitFor } from '../../async.ts';
import { manages } from '../../config/rule.ts';
import type { Removal } from '../../engine/life.ts';
import { hostsRunning } from '../../engine/listeners.ts';
import type { ApiResource } from '../../engine/resources.ts';
import { addressKey, type Run } from '../../engine/run.ts';
import { Failure } from '../../errors.ts';
import { type Api, unlessRefused } from '../../net/api.ts';
import { removalStep, SETTLE_SECONDS } from '../../removal/step.ts';
import { forgetCertificate } from '../agent/certificates.ts';
import { strayCure } from '../agent/strays.ts';
import { revokeToken } from '../consul/removal.ts';
import { type NodeStub, nomadApi } from './client.ts';
import { othersJobs } from './held-jobs.ts';
import { APPLICATION_KEYS, BROKER_NAMES } from './names.ts';

/** After this long Nomad stops the tasks that have not moved. */
const DRAIN_SECONDS = 300;
/** A task may then take as long as the clients' `max_kill_timeout`. */
const STOP_SECONDS = 330;

export async function allNodes(run: Run): Promise<NodeStub[]> {
  return (await nomadApi(run)).get<NodeStub[]>('/v1/nodes');
}

/** Moves a client's tasks elsewhere, and waits until none runs there. */
export async function drainNode(run: Run, { ID, Name }: NodeStub): Promise<void> {
  const api = await nomadApi(run);
  await api.call('POST', `/v1/node/${ID}/drain`, { DrainSpec: { Deadline: DRAIN_SECONDS * 1e9 } });
  const isEmpty = async (): Promise<boolean> =>
    (await api.get<{ ClientStatus: string }[]>(`/v1/node/${ID}/allocations`)).every(
      ({ ClientStatus }) => ClientStatus !== 'running' && ClientStatus !== 'pending',
    );
  await waitFor(
    `the tasks on ${Name} to move`,
    DRAIN_SECONDS + STOP_SECONDS,
    isEmpty,
    `See \`nomad node status ${ID}\`.`,
  );
}

/** Forgets a client. Nomad counts what ran there as lost, and places it anew. */
export async function purgeNode(run: Run, { ID }: NodeStub): Promise<void> {
  await (await nomadApi(run)).call('POST', `/v1/node/${ID}/purge`);
}

/** The servers of this region that gossip knows of. */
export async function gossipMembers(
  run: Run,
  api: Api,
): Promise<{ name: string; id?: string; address: string; status: string }[]> {
  const suffix = `.${run.config.nomad?.region}`;
  const { Members } = await api.get<{
    Members: { Name: string; Addr: string; Status: string; Tags: { id?: string } }[];
  }>('/v1/agent/members');
  return Members.filter(({ Name }) => Name.endsWith(suffix)).map(({ Name, Addr, Status, Tags }) => ({
    name: Name.slice(0, -suffix.length),
    id: Tags.id,
    address: Addr,
    status: Status,
  }));
}

/** Prune only one that stays away. One that has just come back would stay hidden from gossip for as long as it runs. */
export async function forceLeave(run: Run, name: string, { prunes = false } = {}): Promise<void> {
  await (
    await nomadApi(run)
  ).call('PUT', `/v1/agent/force-leave?node=${name}.${run.config.nomad?.region}${prunes ? '&prune=true' : ''}`);
}

/** Takes a stopped server out of the gossip pool, and says whether it is gone. Older releases keep it listed as left. */
async function forgetServer(run: Run, name: string): Promise<boolean> {
  const member = (await gossipMembers(run, await nomadApi(run))).find((each) => each.name === name);
  if (!member || member.status === 'left') return true;
  await forceLeave(run, name, { prunes: true });
  return false;
}

/** Stops a plan while a worker that warrenctl set up still takes tasks, though the configuration has dropped it. */
export const noStrayWorkers: ApiResource = {
  kind: 'Nomad',
  name: 'workers',
  onlyGuards: true,
  async observe(run) {
    // After an election Nomad calls a client ready for five minutes, also one that `recover` is about to remove.
    const stray = (await allNodes(run))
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
    const api = await nomadApi(run);
    const running = (await othersJobs(run)).map(({ ID }) => `the job ${ID}`);
    const variables = await unlessRefused(api.get<{ Path: string }[]>('/v1/vars?namespace=*'), 404, 405);
    const others = (variables ?? []).filter(({ Path }) => !Path.startsWith(APPLICATION_KEYS));
    return [...running, ...others.map(({ Path }) => `the variable ${Path}`)];
  },

  async steps(run, name, isAlive) {
    if (!manages(run.config, 'nomad')) return {};
    const nodes = (await allNodes(run)).filter(({ Name }) => Name === name);
    const forget = (): Promise<true> =>
      waitFor(`Nomad to forget ${name}`, SETTLE_SECONDS, () => forgetServer(run, name));
    return {
      first: nodes
        .filter(({ Status }) => isAlive && Status === 'ready')
        .map((node) => removalStep('nomad', 'drain', 'Nomad client', name, () => drainNode(run, node))),
      afterStop: [
        ...nodes.map((node) => removalStep('nomad', 'remove', 'Nomad client', name, () => purgeNode(run, node))),
        { changes: [], perform: forget },
      ],
    };
  },

  async forget(run, name) {
    await revokeToken(run, `nomad-${name}`);
    forgetCertificate(run, `nomad/${name}`);
  },
};
