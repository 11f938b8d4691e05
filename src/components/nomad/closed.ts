// The clients that run, and that Nomad gives no new tasks.
import type { Run } from '../../engine/run.ts';
import type { NodeStub } from '../../programs/nomad/shapes.ts';
import { nomadOf } from './client.ts';
import { closedKey } from './rebooting.ts';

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
