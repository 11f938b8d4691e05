import { manages } from '../../config/rule.ts';
import type { Run } from '../../engine/run.ts';
import type { NodeStub } from '../../programs/nomad/shapes.ts';
import { nomadOf } from './client.ts';
import { drainNode } from './removal.ts';

/** In the state while a client is closed to tasks only for its reboot. One that its operator had closed stays so. */
export const closedKey = (host: string): string => `public/nomad/closed-for-reboot/${host}`;

async function clientOn(run: Run, host: string): Promise<NodeStub | undefined> {
  if (!manages(run.config, 'nomad')) return undefined;
  return (await nomadOf(run).nodes()).find(({ Name, Status }) => Name === host && Status === 'ready');
}

export const nomadRebooting = {
  /** Moves a host's tasks elsewhere. */
  async leave(run: Run, host: string): Promise<void> {
    const node = await clientOn(run, host);
    if (!node) return;
    if (node.SchedulingEligibility === 'eligible') run.state.set(closedKey(host), node.ID);
    await run.state.save();
    await drainNode(run, node);
  },

  async comeBack(run: Run, host: string): Promise<void> {
    const id = run.state.get(closedKey(host));
    if (!id) return;
    await nomadOf(run).reopen(id);
    run.state.delete(closedKey(host));
  },
};
