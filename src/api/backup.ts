import { dirname, resolve } from 'node:path';
import { type Archive, readArchive, writeArchive } from '../backup/archive.ts';
import { withSpool } from '../backup/content.ts';
import { heldChanges, releaseHeld, setHolding } from '../backup/hold.ts';
import { RESTORING } from '../backup/marks.ts';
import { requireFree } from '../backup/new-file.ts';
import { adoptKeys, requireFit, restoreComponents, withSavedVersions, withState } from '../backup/restore.ts';
import { saveComponents } from '../backup/save.ts';
import { guardHosts } from '../engine/guards.ts';
import { recordedServers } from '../engine/ownership.ts';
import type { Change } from '../engine/resources.ts';
import { type CheckResult, verifyComponents } from '../engine/verify.ts';
import { Failure } from '../errors.ts';
import { prepareEncryption } from '../state/encryption.ts';
import { type Confirm, confirmed, SETTLING_SECONDS } from './operations.ts';
import type { Project } from './project.ts';
import { type Scope, withRun } from './session.ts';

export interface BackupOptions extends Pick<Scope, 'components' | 'progress'> {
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

export interface RestoreOptions extends Pick<Scope, 'progress'> {
  confirm?: Confirm;
  /** Holds nothing back: shovels, federation links, jobs and the backups' command start at once. */
  resume?: boolean;
}

export interface RestoreResult {
  changes: Change[];
  checks: CheckResult[];
  /** What waits for `resume`, because it reaches outside the cluster. */
  held: Change[];
}

/** Writes the services' snapshots and the state to one encrypted archive. A host that is down does not stop it. */
export async function backup(project: Project, options: BackupOptions = {}): Promise<BackupResult> {
  const { config } = project;
  const created = new Date().toISOString();
  const file = resolve(options.file ?? `${config.name}-${created.replace(/[-:]|\.\d+/g, '')}.backup.age`);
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
      const { parts, files, external } = await saveComponents(run, components, spool);
      const { name, datacenter, hosts } = config;
      const manifest = { name, created, datacenter, hosts: Object.keys(hosts), parts };
      await writeArchive(file, { manifest, state: Object.fromEntries(run.state.entries()), files }, protection);
      return { file, saved: Object.keys(parts), external };
    });
  });
}

/** Brings a backup up on the configuration's hosts, which must be bare, and verifies it. Run again, it takes up where it stopped. */
export function restore(project: Project, file: string, options: RestoreOptions = {}): Promise<RestoreResult> {
  return withSpool(dirname(project.stateFolder), async (spool) =>
    restoreArchive(project, await readArchive(file, spool), options),
  );
}

function restoreArchive(
  project: Project,
  read: Archive,
  { progress, confirm, resume = false }: RestoreOptions,
): Promise<RestoreResult> {
  const { manifest } = read;
  const config = withSavedVersions(project.config, manifest);
  requireFit(config, manifest);
  return withRun(
    { ...project, config },
    { progress },
    { restoring: true, saves: true, locks: true },
    async (run, components) => {
      const archive = withState(run, read);
      const takesOver = !run.state.get(RESTORING) && Object.keys(recordedServers(run)).length > 0;
      await adoptKeys(run, archive);
      await guardHosts(run, true);
      const note = `of ${manifest.name}, as of ${manifest.created}`;
      const changes = [
        ...[...(manifest.cluster ? [] : ['state']), ...Object.keys(manifest.parts)].map((name) => ({
          target: 'backup',
          action: 'restore',
          kind: 'part',
          name,
          note,
        })),
        ...run.stack.hosts.flatMap(({ name: target }) =>
          components.map(({ name }) => ({ target, action: 'apply', kind: 'component', name })),
        ),
      ];
      await confirmed(changes, confirm);
      if (takesOver) run.progress.note(`The earlier state is kept in ${await run.state.keepCopy()}`);
      setHolding(run, !resume);
      await restoreComponents(run, components, archive);
      const held = resume ? [] : heldChanges(run, 'hold');
      if (held.length === 0) await releaseHeld(run);
      return { changes, held, checks: await verifyComponents(run, components, { patience: SETTLING_SECONDS }) };
    },
  );
}
