import { ifAvailable } from '../../async.ts';
import type { Check, Finding } from '../../engine/component.ts';
import type { Run } from '../../engine/run.ts';
import { Unavailable } from '../../errors.ts';
import type { Api } from '../../net/api.ts';
import type { Endpoint, Request } from '../../net/http.ts';
import { listed } from '../../text/words.ts';
import { clientFor } from './endpoints.ts';
import { type RaftCluster, standings } from '../../engine/quorum.ts';
import { strayServers } from './strays.ts';

/** A finding unless every expected name is among those found. */
export function missingFrom(expected: string[], found: string[], cure: string): Finding | undefined {
  const missing = expected.filter((name) => !found.includes(name));
  return missing.length > 0 ? { was: `missing ${listed(missing)}`, cure } : undefined;
}

/** Every server has a place and a vote in the cluster, and one leads. */
export function quorumChecks(cluster: RaftCluster, cure: string): Check[] {
  const subject = cluster.program.toLowerCase();
  const serving: Check = {
    id: `${subject}.servers`,
    isVital: true,
    subject,
    should: 'every server should serve, under one leader,',
    async probe(run) {
      const now = await standings(run, cluster);
      const leaders = [...now.values()].filter((standing) => standing === 'leader').length;
      const missing = missingFrom(
        [...now.keys()],
        [...now.keys()].filter((name) => now.get(name)),
        cure,
      );
      // A server that the configuration has dropped may well be the leader.
      const fault = missing ?? (await ifAvailable(strayServers(run, cluster)));
      return fault ?? (leaders === 1 ? undefined : { was: `led by ${leaders} servers`, cure });
    },
  };
  // One that is new, or was away for long, serves for a while without a vote. Until it has one, no other can be lost.
  const voting: Check = {
    id: `${subject}.voters`,
    isVital: true,
    subject,
    should: 'every server should have a vote',
    async probe(run) {
      const voters = (await cluster.peers(run)).filter(({ isVoter }) => isVoter).map(({ name }) => name);
      return missingFrom(
        run.stack.servers.map(({ name }) => name),
        voters,
        cure,
      );
    },
  };
  return [serving, voting];
}

/** A finding unless the request is forbidden. */
export async function unlessForbidden(api: Api, request: Request, cure: string): Promise<Finding | undefined> {
  const { status } = await api.send(request);
  return status === 403 ? undefined : { was: `answered with status ${status}`, cure };
}

/** A finding unless an endpoint that answers with a client certificate refuses the same request without one. */
export async function unlessCertificateRequired(
  run: Run,
  endpoint: Endpoint,
  path: string,
  cure: string,
): Promise<Finding | undefined> {
  await clientFor(run, endpoint).send({ path });
  try {
    const { status } = await clientFor(run, { ...endpoint, tls: { ca: endpoint.tls?.ca } }).send({ path });
    return { was: `answered with status ${status}`, cure };
  } catch (error) {
    if (error instanceof Unavailable) return undefined;
    throw error;
  }
}

/** The cure for a setting that only a hand edit or the user's own settings can have changed. */
export function reapply(component: string): string {
  return `Run \`warrenctl plan ${component}\` to see what differs, and check \`${component}.config\`.`;
}
