import type { Run } from '../../engine/run.ts';

/** The caller asks the quorums first. The new process does not inherit the host's lock. */
export async function restartAgent(run: Run, host: string, name: 'consul' | 'vault' | 'nomad'): Promise<void> {
  await run.sh(host, `control_service restart ${name} 9>&-`, { seconds: 180 });
}
