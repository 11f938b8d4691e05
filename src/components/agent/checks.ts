import { ifAvailable } from '../../async.ts';
import type { Check, Finding } from '../../engine/component.ts';
import { type RaftCluster, standings } from '../../engine/quorum.ts';
import type { ApiResource } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import { type Host, namesOf } from '../../engine/stack.ts';
import { Failure } from '../../errors.ts';
import { listed, some } from '../../text/words.ts';
import { agentClient, clientFor } from './endpoints.ts';
import type { Program } from './program.ts';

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
      const standing = [...now.keys()].filter((name) => now.get(name));
      const missing = missingFrom([...now.keys()], standing, cure);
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
      const voters = (await cluster.peers(run)).filter(({ isVoter }) => isVoter);
      return missingFrom(namesOf(run.stack.servers), namesOf(voters), cure);
    },
  };
  return [serving, voting];
}

/** A finding unless this is the status of a request that was forbidden. */
export function unlessForbidden(status: number, cure: string): Finding | undefined {
  return status === 403 ? undefined : { was: `answered with status ${status}`, cure };
}

/** An agent that answers a request with a client certificate should refuse the same one without. */
export function certificateCheck({ name, program, port }: Program, host: Host, path: string): Check {
  return {
    id: `${name}.certificate-required`,
    subject: host.name,
    should: `${program} should refuse HTTPS without a client certificate`,
    async probe(run) {
      const client = await agentClient(run, program, host, port);
      await client.send({ path });
      const { endpoint } = client;
      const answer = await ifAvailable(clientFor(run, { ...endpoint, tls: { ca: endpoint.tls?.ca } }).send({ path }));
      return answer && { was: `answered with status ${answer.status}`, cure: reapply(name) };
    },
  };
}

/** Fails where an apply would change one of the resources. */
export function asDeclared(id: string, subject: string, should: string, resources: ApiResource[]): Check {
  async function probe(run: Run): Promise<Finding | undefined> {
    const found = await run.onEach(resources, async (resource) => {
      const pending = await resource.observe(run);
      return pending ? (pending.changes ?? [resource]).map(({ kind, name }) => `${kind} ${name}`) : [];
    });
    return found.flat().length > 0
      ? { was: `changed in ${some(found.flat())}`, cure: 'Run `warrenctl apply`.' }
      : undefined;
  }
  return { id, subject, should, probe };
}

/** The cure for a setting that only a hand edit or the user's own settings can have changed. */
export function reapply(component: string): string {
  return `Run \`warrenctl plan ${component}\` to see what differs, and check \`${component}.config\`.`;
}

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
