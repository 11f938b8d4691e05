// A client that has missed a heartbeat stays `initializing` until it has reported on an allocation. Where it was back before
// the scheduler had noticed, none has changed, so it reports nothing, even after a restart.
import { ifAvailable } from '../../async.ts';
import type { Run } from '../../engine/run.ts';
import type { Host } from '../../engine/stack.ts';
import { type Api, unlessRefused } from '../../net/api.ts';
import { isOwnJob, type NodeStub, nomadApi, type WithMeta } from './client.ts';

interface Allocation {
  ID: string;
  Name: string;
  Namespace: string;
  ClientStatus: string;
  Job: WithMeta | null;
}

/** One that runs on a client whose report is missing. warrenctl's own comes before the user's. */
async function unreported(api: Api, { ID }: NodeStub): Promise<Allocation | undefined> {
  const node = await api.get<{ LastAllocUpdateIndex?: number; LastMissedHeartbeatIndex?: number }>(`/v1/node/${ID}`);
  if ((node.LastAllocUpdateIndex ?? 0) >= (node.LastMissedHeartbeatIndex ?? 0)) return undefined;
  const all = await api.get<Allocation[]>(`/v1/node/${ID}/allocations`);
  const running = all.filter(({ ClientStatus }) => ClientStatus === 'running');
  return running.find(({ Job }) => isOwnJob(Job)) ?? running[0];
}

async function signalOne(run: Run, { name }: Host): Promise<void> {
  const api = await nomadApi(run);
  const nodes = await api.get<NodeStub[]>('/v1/nodes');
  const node = nodes.find(({ Name, Status }) => Name === name && Status === 'initializing');
  const allocation = node && (await unreported(api, node));
  if (!allocation) return;
  const { ID, Name, Namespace } = allocation;
  await api.call('POST', `/v1/client/allocation/${ID}/signal?namespace=${Namespace}`, { Signal: 'SIGCONT' });
  run.progress.note(`Nomad waits for a report from ${name}. Sent SIGCONT to ${Name} there, so that it makes one.`);
}

/** A signal is an event to report, and SIGCONT does nothing to a task that runs. A later survey tells whether it has helped. */
export async function promptReport(run: Run, host: Host): Promise<void> {
  await ifAvailable(unlessRefused(signalOne(run, host), 400, 404, 500));
}
