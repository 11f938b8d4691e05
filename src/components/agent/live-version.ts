import { posix } from 'node:path';
import { ifAvailable } from '../../async.ts';
import { call } from '../../engine/compile.ts';
import { type Run, versionKey } from '../../engine/run.ts';
import type { Connection } from '../../host/connection.ts';
import { compareVersions } from '../../version.ts';
import type { ComponentName } from '../../config/components.ts';

interface Versioned {
  version: string;
  defaultVersion?: string;
  external?: object;
}

/** A host records a release by its name. Of the user's own file it has only a digest, so that one is asked. */
async function versionOn(connection: Connection, path: string): Promise<string | undefined> {
  const identity = connection.live.installed.get(posix.basename(path));
  if (!identity) return undefined;
  const release = /^[a-z]+-(\d+\..*)/.exec(identity)?.[1];
  if (release) return release;
  const { stdout } = await connection.attempt(`CHECKPOINT_DISABLE=1 ${call(path, 'version')}`);
  return /v(\d+\.\d+\.\d+)/.exec(stdout)?.[1];
}

async function liveVersion(run: Run, path: string): Promise<string | undefined> {
  const { hosts, servers } = run.stack;
  // A run on new hosts alone has to ask the cluster that they join.
  const isJoining = run.state.exists && !hosts.some(({ roles }) => roles.includes('server'));
  const names = [...hosts, ...(isJoining ? servers : [])].map(({ name }) => name);
  const connections = (await run.onEach(names, async (name) => (await ifAvailable(run.connection(name))) ?? [])).flat();
  const versions = await run.onEach(connections, async (connection) => (await versionOn(connection, path)) ?? []);
  // An upgrade that was cut short is finished, and never taken back.
  const newest = versions.flat().sort(compareVersions).at(-1);
  const holdsData = connections.some(({ live }) => live.clusters.length > 0);
  return newest ?? (holdsData ? run.state.get(versionKey(path)) : undefined);
}

/**
 * The section with the version that the cluster runs, where the file names none: so a new default moves no cluster. The same
 * where this run leaves the component out, and so does not bring the version that the file names.
 */
export async function withLiveVersion<Section extends Versioned>(
  run: Run,
  name: ComponentName,
  section: Section,
  path: string,
): Promise<Section> {
  if (section.external || (section.version !== section.defaultVersion && run.worksOn(name))) return section;
  return { ...section, version: (await liveVersion(run, path)) ?? section.version };
}
