import { standings } from '../../engine/quorum.ts';
import type { ApiResource } from '../../engine/resources.ts';
import { Run } from '../../engine/run.ts';
import type { Member } from '../../engine/stack.ts';
import { Failure, Unavailable } from '../../errors.ts';
import { sameAddress, withoutPort } from '../../net/address.ts';
import { AGENT_SAYS } from '../../programs/hashicorp/messages.ts';
import { replaceValue } from '../../state/history.ts';
import { listed } from '../../text/words.ts';
import { nearestServers } from './endpoints.ts';
import { handOver, uncollected } from './handover.ts';
import { managementKey, type Program } from './program.ts';

export const BOOTSTRAP = 'acl-bootstrap';

/** The management token in words, if the state has one that the service refuses. */
export async function refusedToken(run: Run, { program, of }: Program): Promise<string[]> {
  return !run.state.get(managementKey(program)) || (await of(run).ownToken()) ? [] : [`${program}'s management token`];
}

/** A follower checks some requests against its own copy of the tokens, which just after an election is behind. */
export function awaitToken(run: Run, cluster: Program): Promise<void> {
  return run.waitFor(`every ${cluster.program} server to know the token`, async () => {
    const behind = [...(await standings(run, cluster))].flatMap(([name, standing]) => (standing ? [] : name));
    if (behind.length > 0) throw new Unavailable(`It does not work on ${listed(behind)}.`);
  });
}

/** A follower of Consul 1.8 may take seconds longer to accept a bootstrap. */
async function leaderOrNearest(run: Run, { program, unauthenticated }: Program): Promise<Member> {
  const [nearest] = nearestServers(run);
  if (!nearest) throw new Failure(`${program} has no server.`);
  const leader = await run.waitFor(`a leader of ${program}`, async () => {
    const address = await unauthenticated(run, nearest).leader();
    if (!address) throw new Unavailable('There is none yet.');
    return withoutPort(address);
  });
  return run.stack.hosts.find(({ address }) => sameAddress(address, leader)) ?? nearest;
}

/** Makes the first management token. `command` runs on a server, and prints it. */
export function aclBootstrap(cluster: Program, command: string): ApiResource {
  const { program } = cluster;
  const [key, name] = [managementKey(program), `${cluster.name}-bootstrap`];
  async function bootstrap(run: Run): Promise<void> {
    const server = (await uncollected(run, name)) ?? (await leaderOrNearest(run, cluster));
    await handOver(run, server, name, command, (answer) => {
      const token = AGENT_SAYS.bootstrapToken.exec(answer)?.[1];
      if (!token) throw new Failure(`${program}'s bootstrap on ${server.name} printed no token.`);
      replaceValue(run.state, key, token);
    });
    await awaitToken(run, cluster);
  }
  return {
    id: BOOTSTRAP,
    kind: 'ACL',
    name: 'management token',
    makesToken: true,
    async observe(run) {
      // A token that is refused belongs to servers that have since been wiped. Live ones refuse a second bootstrap.
      if (run.state.get(key) && (await cluster.of(run).ownToken())) return undefined;
      return { action: 'create', note: 'kept in the state folder', perform: () => bootstrap(run) };
    },
  };
}
