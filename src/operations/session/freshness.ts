// Whether the state is the latest that the cluster has seen.
import { ifAvailable } from '../../async.ts';
import { refusedToken } from '../../components/agent/acl-bootstrap.ts';
import { consulRefusedKeys } from '../../components/consul/rotation.ts';
import type { ByComponent } from '../../config/components.ts';
import { nomadCluster } from '../../components/nomad/client.ts';
import { vaultRefusedKeys } from '../../components/vault/rotation.ts';
import { manages } from '../../config/rule.ts';
import { call } from '../../engine/compile.ts';
import type { Change } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import { Failure } from '../../errors.ts';
import { parseGenerations } from '../../host/facts.ts';
import {
  CLUSTER_ID,
  formatGeneration,
  GENERATION,
  type Generation,
  parseGeneration,
  standingOf,
} from '../../state/generation.ts';
import type { State } from '../../state/state.ts';
import { listed } from '../../text/words.ts';
import { witnesses } from './guards.ts';

const FETCH = 'Nothing was changed. Get the newer state, as with `git pull`.';
const ADOPT = 'Only if it is lost for good, run `warrenctl apply --adopt-state`.';

/** Which of the state's keys each service no longer takes, in words. Throws `Unavailable` where it cannot be asked. */
const REFUSED_KEYS: ByComponent<(run: Run) => Promise<string[]>> = {
  consul: consulRefusedKeys,
  vault: vaultRefusedKeys,
  nomad: (run) => refusedToken(run, nomadCluster),
};

type Sighting = Generation & { host: string };

const ownGeneration = (state: State): Generation | undefined => parseGeneration(state.get(GENERATION));

/** What these hosts have noted, the latest first. One whose lock came late is asked again, since its holder may have saved. */
async function sightings(run: Run, hosts: string[], isLocked: boolean): Promise<Sighting[]> {
  const found = await run.onEach(hosts, async (host) => {
    const connection = await run.connection(host);
    if (!connection.live.clusters.includes(run.state.get(CLUSTER_ID) ?? '')) return [];
    const mayHaveChanged = isLocked && !connection.cameLocked && run.stack.hosts.some(({ name }) => name === host);
    const noted = mayHaveChanged
      ? parseGenerations(await connection.run(`sed 's/^/generation /' "$records"/*/generation 2>/dev/null || :`))
      : connection.live.generations;
    return noted.map((generation) => ({ ...generation, host }));
  });
  return found.flat().sort((a, b) => b.time.localeCompare(a.time) || b.number - a.number);
}

function unknownTo(state: State, seen: Sighting[]): Sighting | undefined {
  return seen.find((each) => standingOf(ownGeneration(state), each) !== 'current');
}

function staleFailure(state: State, seen: Sighting): Failure {
  const own = ownGeneration(state);
  const written = ({ time, login }: Generation): string => `written at ${time} by ${login}`;
  const theirs = `${seen.host} has seen one that was ${written(seen)}${own ? `, and this one was ${written(own)}` : ''}.`;
  const standing = standingOf(own, seen);
  if (standing === 'other life') {
    return new Failure(
      `The state in ${state.folder} and the cluster on ${seen.host} have been parted by a restore. ${theirs}`,
      "Nothing was changed. Use that cluster's own state folder. If this host is left over from a cluster that has been replaced, take it out of the configuration.",
    );
  }
  const how = standing === 'older' ? "is older than the cluster's" : "lacks changes that the cluster's has";
  return new Failure(`The state in ${state.folder} ${how}. ${theirs}`, `${FETCH} ${ADOPT}`);
}

/** Asks the services, where no generation can tell. With `isCertain`, one that does not answer is a failure too. */
async function requireKeysAccepted(run: Run, isCertain: boolean): Promise<void> {
  const refused = await run.onEach(run.components, async ({ name }) => {
    const refusedKeys = REFUSED_KEYS[name];
    if (!refusedKeys || !manages(run.config, name)) return [];
    return isCertain ? refusedKeys(run) : ((await ifAvailable(refusedKeys(run))) ?? []);
  });
  if (refused.flat().length === 0) return;
  throw new Failure(
    `The state in ${run.state.folder} is older than the cluster's: the cluster no longer takes ${listed(refused.flat())}.`,
    `${FETCH} If it is lost for good, restore a backup on new hosts.`,
  );
}

/** Refuses a state that is not the latest. It takes no round trip where the hosts' facts can tell. */
export async function guardFreshness(run: Run, { isLocked = false, asksServices = true } = {}): Promise<void> {
  const { state } = run;
  const hosts = await witnesses(run);
  const seen = await sightings(run, hosts, isLocked);
  // Another run from this folder may have saved since this one read it.
  if (unknownTo(state, seen)) await state.reload();
  const newer = unknownTo(state, seen);
  if (newer) throw staleFailure(state, newer);
  if (!asksServices || !state.get(CLUSTER_ID) || state.get(GENERATION)) return;
  if (hosts.some((host) => run.live(host).clusters.length > 0)) await requireKeysAccepted(run, false);
}

/** Makes the state the successor of the cluster's latest, in memory, if every service takes its keys. */
export async function adoptState(run: Run): Promise<Change[]> {
  const { state } = run;
  const seen = await sightings(run, await witnesses(run), false);
  const newer = unknownTo(state, seen);
  if (!newer) return guardFreshness(run).then(() => []);
  const own = ownGeneration(state);
  if (standingOf(own, newer) === 'other life') throw staleFailure(state, newer);
  await requireKeysAccepted(run, true);
  // Hosts that were away may have seen either line. Past the end of the ids, only numbers are compared.
  const number = Math.max(own?.number ?? 0, ...seen.map((each) => each.number)) + 1;
  state.set(GENERATION, formatGeneration({ ...newer, number }));
  const note = `the one written at ${newer.time} by ${newer.login} is refused from now on`;
  return [{ target: 'state', action: 'adopt', kind: 'folder', name: state.folder, note, irreversible: true }];
}

/**
 * Keeps the hosts told of the run's saves, and gives what tells them last. A new secret is told before anything uses it,
 * so that a run which is killed leaves no older copy looking current.
 */
export function announceSaves(run: Run): () => Promise<void> {
  let untold: Generation | undefined;
  async function tell(): Promise<void> {
    const generation = untold;
    untold = undefined;
    if (!generation) return;
    const text = formatGeneration({ ...generation, ids: generation.ids.slice(0, 1) });
    const script = call('note_generation', run.state.get(CLUSTER_ID) ?? '', text);
    // A host that fails to note it is merely behind.
    await Promise.allSettled(run.openConnections().map((connection) => connection.run(script)));
  }
  run.state.onGeneration(async (generation, keys) => {
    untold = generation;
    if (!run.isFirstInstall && keys.some((key) => !key.startsWith('public/'))) await tell();
  });
  return tell;
}
