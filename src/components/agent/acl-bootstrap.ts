import { waitFor } from '../../async.ts';
import type { ApiResource } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import { Failure } from '../../errors.ts';
import { type Api, unlessRefused } from '../../net/api.ts';
import { replaceValue } from '../../state/history.ts';
import { nearestServers } from './endpoints.ts';
import { handOver, uncollected } from './handover.ts';
import { type RaftCluster, standings } from '../../engine/quorum.ts';
import { managementKey, managementToken } from './management-token.ts';

export const BOOTSTRAP = 'acl-bootstrap';
const CATCH_UP_SECONDS = 60;

export { managementKey, managementToken };

/** The management token in words, if the state has one that the service refuses. */
export async function refusedToken(run: Run, program: string, api: (run: Run) => Promise<Api>): Promise<string[]> {
  if (!run.state.get(managementKey(program))) return [];
  const own = await unlessRefused((await api(run)).get('/v1/acl/token/self'), 403, 404);
  return own ? [] : [`${program}'s management token`];
}

/** Makes the first management token of Consul or Nomad. `command` runs on a server, and prints it. */
export function aclBootstrap(cluster: RaftCluster, command: string, api: (run: Run) => Promise<Api>): ApiResource {
  const { program } = cluster;
  const key = managementKey(program);
  const name = `${program.toLowerCase()}-bootstrap`;
  return {
    id: BOOTSTRAP,
    kind: 'ACL',
    name: 'management token',
    makesToken: true,
    async observe(run) {
      // A token that is refused belongs to servers that have since been wiped. Live ones refuse a second bootstrap.
      if (run.state.get(key) && (await refusedToken(run, program, api)).length === 0) return undefined;
      return {
        action: 'create',
        note: 'kept in the state folder',
        async perform() {
          const [first] = nearestServers(run);
          const server = (await uncollected(run, name)) ?? first;
          if (!server) throw new Failure(`${program} has no server.`);
          await handOver(run, server, name, command, (answer) => {
            const token = /^Secret ?ID\W+([\w-]{36})/m.exec(answer)?.[1];
            if (!token) throw new Failure(`${program}'s bootstrap on ${server.name} printed no token.`);
            replaceValue(run.state, key, token);
          });
          // A follower checks some requests against its own copy of the tokens, which just after an election is behind.
          await waitFor(`every ${program} server to know the token`, CATCH_UP_SECONDS, async () =>
            [...(await standings(run, cluster)).values()].every(Boolean),
          );
        },
      };
    },
  };
}
