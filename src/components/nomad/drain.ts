// Closing a client to tasks, and telling why one that runs is given none.
import { manages } from '../../config/rule.ts';
import type { Run } from '../../engine/run.ts';
import type { NodeStub } from '../../programs/nomad/shapes.ts';
import type { Config } from '../../config/types.ts';
import { nomadOf, requireEnded } from './client.ts';

/** After this long Nomad stops the tasks that have not moved. */
const DRAIN_SECONDS = 300;

/** Moves a client's tasks elsewhere, and waits until none runs there. */
export async function drainNode(run: Run, { ID, Name }: NodeStub, onceClosed?: () => unknown): Promise<void> {
  const nomad = nomadOf(run);
  await nomad.drain(ID, DRAIN_SECONDS);
  await onceClosed?.();
  const look = async (): Promise<void> => requireEnded(await nomad.nodeAllocations(ID));
  await run.waitFor(`the tasks on ${Name} to move`, look, { limit: 'long', cure: `See \`nomad node status ${ID}\`.` });
}

/** In the state while a client is closed to tasks only for its reboot. One that its operator had closed stays so. */
export const closedKey = (host: string): string => `public/nomad/closed-for-reboot/${host}`;

async function clientOn(run: Run, host: string): Promise<NodeStub | undefined> {
  if (!manages(run.config, 'nomad')) return undefined;
  return (await nomadOf(run).nodes()).find(({ Name, Status }) => Name === host && Status === 'ready');
}

export const nomadRebooting = {
  /** Moves a host's tasks elsewhere. */
  async leave(run: Run, host: string, onceClosed: () => unknown): Promise<void> {
    const node = await clientOn(run, host);
    if (!node) return;
    if (node.SchedulingEligibility === 'eligible') run.state.set(closedKey(host), node.ID);
    await run.state.save();
    await drainNode(run, node, onceClosed);
  },

  /** Whether the client started before Consul or Vault could answer it. It would take up to 25 s to notice them. */
  async isBlind(run: Run, host: string): Promise<boolean> {
    const id = run.state.get(closedKey(host));
    return id !== undefined && unseenBy(run.config, await nomadOf(run).node(id)) !== undefined;
  },

  async comeBack(run: Run, host: string): Promise<void> {
    const id = run.state.get(closedKey(host));
    if (!id) return;
    await nomadOf(run).reopen(id);
    run.state.delete(closedKey(host));
  },
};

export interface Closed {
  host: string;
  was: string;
  cure: string;
}

export function whyClosed(
  run: Run,
  { ID, Name: host, Drain, LastDrain, SchedulingEligibility }: NodeStub,
): Closed | undefined {
  if (SchedulingEligibility === 'eligible') return undefined;
  if (run.state.get(closedKey(host)))
    return { host, was: 'drained for a reboot that was stopped', cure: 'Run `warrenctl reboot`.' };
  const command = Drain ? 'drain -disable' : 'eligibility -enable';
  return {
    host,
    was: Drain ? 'draining' : LastDrain ? 'drained and ineligible' : 'ineligible',
    cure: `When it may take work again, run \`nomad node ${command} ${ID}\`, and then \`warrenctl apply\`.`,
  };
}

export async function closedClients(run: Run): Promise<Closed[]> {
  const nodes = await nomadOf(run).nodes();
  return nodes.flatMap((node) => (node.Status === 'ready' ? (whyClosed(run, node) ?? []) : []));
}

/** The first of the services that a client should have found, and has not. */
export function unseenBy(
  { vault }: Config,
  { Attributes }: { Attributes: Record<string, string> },
): string | undefined {
  return ['consul', ...(vault ? ['vault'] : [])].find((service) => !Attributes[`${service}.version`]);
}
