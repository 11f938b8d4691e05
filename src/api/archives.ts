// The archives that the servers make by themselves.
import { resolve } from 'node:path';
import { requireFree, writeNewFile } from '../backup/new-file.ts';
import { keptArchives } from '../components/backups/archives.ts';
import type { KeptArchive } from '../engine/life.ts';
import { during } from '../engine/progress.ts';
import type { Run } from '../engine/run.ts';
import { Failure, UsageFailure } from '../errors.ts';
import type { Project } from './project.ts';
import { type ClusterScope, withRun } from './session.ts';

/** They are wanted when things are bad, so this needs no keys, no service and only one server. */
function withArchives<T>(
  project: Project,
  { progress, timeout }: ClusterScope,
  work: (run: Run, all: KeptArchive[]) => Promise<T>,
): Promise<T> {
  return withRun(
    project,
    { progress, timeout, components: ['backups'] },
    { lenient: true, removing: true, takesAnyState: true },
    async (run) => {
      const away = [...run.unreachable.values()];
      if (away[0] && !run.stack.hosts.some(({ roles }) => roles.includes('server'))) throw away[0];
      for (const { message } of away) run.progress.note(message);
      return work(run, await keptArchives(run));
    },
  );
}

/** Newest first. */
export function listBackups(project: Project, reach: ClusterScope = {}): Promise<KeptArchive[]> {
  return withArchives(project, reach, async (_, all) => all);
}

/** Copies an archive to this machine: the one that is named, or else the newest. */
export function fetchBackup(
  project: Project,
  { name, file, ...reach }: ClusterScope & { name?: string; file?: string } = {},
): Promise<{ file: string; archive: KeptArchive }> {
  return withArchives(project, reach, async (run, all) => {
    const archive = all.find((each) => name === undefined || each.name === name);
    if (!archive && name !== undefined)
      throw new UsageFailure(
        `No server has an archive named ${name}.`,
        '`warrenctl backup --list` shows those that there are.',
      );
    if (!archive) throw new Failure('No server has an archive.', 'Add a backups section, and run `warrenctl apply`.');
    const path = resolve(file ?? archive.name);
    await requireFree(path);
    const connection = await run.connection(archive.host);
    await during(run.progress, archive.host, 'fetching', () => writeNewFile(path, connection.download(archive.path)));
    return { file: path, archive };
  });
}
