import { dirname, resolve } from 'node:path';
import { type Manifest, writeArchive } from '../archive/backup.ts';
import { type Files, withSpool } from '../archive/content.ts';
import { requireFree, writeNewFile } from '../archive/new-file.ts';
import { keptArchives } from '../components/backups/archives.ts';
import { consulBackup } from '../components/consul/backup.ts';
import type { ComponentName } from '../config/components.ts';
import { nomadBackup } from '../components/nomad/backup.ts';
import { rabbitmqBackup } from '../components/rabbitmq/backup.ts';
import { vaultBackup } from '../components/vault/backup.ts';
import { manages } from '../config/rule.ts';
import type { Backup, KeptArchive } from '../engine/lifecycle/parts.ts';
import { during } from '../engine/progress.ts';
import type { Run } from '../engine/run.ts';
import { Failure, UsageFailure } from '../errors.ts';
import { prepareEncryption } from '../state/encryption.ts';
import type { Project } from '../project/project.ts';
import { timestamp } from '../text/words.ts';
import { type ClusterScope, type Scope, withRun } from './session/index.ts';

export interface BackupOptions extends Pick<Scope, 'components'>, ClusterScope {
  /** By default `<name>-<time>.backup.age`, in the working folder. */
  file?: string;
  /** age public keys. By default `state.recipients`, and without those a passphrase. */
  recipients?: string[];
}

export interface BackupResult {
  file: string;
  /** The services whose data it holds, beside the state. */
  saved: string[];
  /** The services that warrenctl does not run, and so does not back up. */
  external: string[];
}

/** In the order of saving: what refers to a token or a user comes before what keeps it. */
export const SNAPSHOTS = new Map<ComponentName, Backup>([
  ['nomad', nomadBackup],
  ['vault', vaultBackup],
  ['consul', consulBackup],
  ['rabbitmq', rabbitmqBackup],
]);

/** Writes the services' snapshots and the state to one encrypted archive. A host that is down does not stop it. */
export async function backup(project: Project, options: BackupOptions = {}): Promise<BackupResult> {
  const { config } = project;
  const created = new Date().toISOString();
  const file = resolve(options.file ?? `${config.name}-${timestamp(created)}.backup.age`);
  const recipients = options.recipients ?? config.state.recipients;
  const protection = recipients ? { recipients } : { passphrase: true };
  await requireFree(file);
  await prepareEncryption(protection);

  return withRun(project, options, { lenient: true }, async (run, components) => {
    if (!run.state.exists) {
      throw new Failure(
        `There is no state in ${run.state.folder}, and so nothing to back up.`,
        "Run `warrenctl apply` first, or put this cluster's state folder there.",
      );
    }
    for (const { message } of run.unreachable.values()) run.progress.note(message);
    for (const name of run.leftOut)
      run.progress.note(`${name} is not saved: it runs, and the configuration has no section for it`);
    return withSpool(dirname(file), async (spool) => {
      const parts: Manifest['parts'] = {};
      const files: Files = {};
      const external: string[] = [];
      for (const [component, { save, describe }] of SNAPSHOTS) {
        if (!components.some(({ name }) => name === component)) continue;
        if (!manages(run.config, component)) {
          external.push(component);
          continue;
        }
        const own = await during(run.progress, component, 'saving', () =>
          run.waitFor(`the data of ${component}`, () => save(run, spool), { limit: 'brief' }),
        );
        parts[component] = { ...describe(run.config), files: Object.keys(own) };
        Object.assign(files, own);
      }
      const { name, datacenter, hosts } = config;
      const manifest = { name, created, datacenter, hosts: Object.keys(hosts), parts };
      await writeArchive(file, { manifest, state: Object.fromEntries(run.state.entries()), files }, protection);
      return { file, saved: Object.keys(parts), external };
    });
  });
}

/** They are wanted when things are bad, so this needs no keys, no service and only one server. */
function withArchives<T>(
  project: Project,
  { progress, timeout }: ClusterScope,
  work: (run: Run, all: KeptArchive[]) => Promise<T>,
): Promise<T> {
  const manner = { lenient: true, removing: true, takesAnyState: true };
  return withRun(project, { progress, timeout, components: ['backups'] }, manner, async (run) => {
    const away = [...run.unreachable.values()];
    if (away[0] && !run.stack.hosts.some(({ roles }) => roles.includes('server'))) throw away[0];
    for (const { message } of away) run.progress.note(message);
    return work(run, await keptArchives(run));
  });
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
