import type { Finding } from '../../engine/component.ts';
import type { ApiResource } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import { Failure } from '../../errors.ts';
import type { RaftCluster } from '../../engine/quorum.ts';

/** How to finish what an edit of the configuration began. */
export function strayCure({ config }: Run, name: string): string {
  return Object.hasOwn(config.hosts, name)
    ? `Give ${name} its role back. To change its role, run \`warrenctl remove ${name} --purge\`, then apply.`
    : `Put ${name} back in the configuration, or run \`warrenctl remove ${name}\`.`;
}

/** A server that the cluster still counts, though the configuration has dropped it or its role. */
export async function strayServers(run: Run, cluster: RaftCluster): Promise<Finding | undefined> {
  const isConfigured = (name: string): boolean => run.stack.servers.some((server) => server.name === name);
  // A peer that gossip has forgotten is listed as "(unknown)", and is autopilot's to clear away.
  const stray = (await cluster.peers(run)).find(({ name }) => !isConfigured(name) && !name.startsWith('('));
  return (
    stray && {
      was: `still counting on ${stray.name}, which is no server in the configuration`,
      cure: strayCure(run, stray.name),
    }
  );
}

/** Stops a plan, since a roll would miscount the quorum, and a change of role would stop a server unguarded. */
export function noStrays(cluster: RaftCluster): ApiResource {
  return {
    kind: cluster.program,
    name: 'membership',
    onlyGuards: true,
    async observe(run) {
      const finding = await strayServers(run, cluster);
      if (finding) throw new Failure(`${cluster.program} is ${finding.was}.`, finding.cure);
      return undefined;
    },
  };
}
