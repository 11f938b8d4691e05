import { onFailure } from '../async.ts';
import { keptArchives } from '../components/backups/archives.ts';
import { consulStatus } from '../components/consul/operator.ts';
import { type ByComponent, COMPONENT_NAMES } from '../config/components.ts';
import { nomadStatus } from '../components/nomad/operator.ts';
import { rabbitmqStatus } from '../components/rabbitmq/status.ts';
import { vaultStatus } from '../components/vault/status.ts';
import type { Config } from '../project/schema.ts';
import type { ServiceStatus } from '../engine/component.ts';
import type { KeptArchive } from '../engine/lifecycle/parts.ts';
import { redact } from '../engine/redact.ts';
import { Run } from '../engine/run.ts';
import { type CheckResult, verifyComponents } from '../engine/verify.ts';
import { Failure } from '../errors.ts';
import { unfinishedKinds } from '../engine/lifecycle/rotation-marks.ts';
import { atLeast } from '../version.ts';
import { holdNotes } from './held.ts';
import type { Project } from '../project/project.ts';
import { type Scope, withRun } from './session/index.ts';
import { leftOutNotes } from './session/left-out.ts';
import type { Access } from './visit/access-file.ts';
import { asGuest, isAccess } from './visit/index.ts';
import { guestsStatus, type Seen } from './visit/status.ts';
import type { VisitOptions } from './visit/visit.ts';

export interface Status extends Seen {
  /** The checks that fail and whose failure is an outage, each with its cause where the hosts show one. */
  outages: CheckResult[];
  /** What is worth knowing and no fault, such as a newer default. */
  notes: string[];
  /** Where the servers make archives: the newest of them, or null if there is none. */
  newestBackup?: KeptArchive | null;
}

const STATUSES: ByComponent<(run: Run) => Promise<ServiceStatus[]>> = {
  consul: consulStatus,
  vault: vaultStatus,
  nomad: nomadStatus,
  rabbitmq: rabbitmqStatus,
};

/** For each component that names no release and runs one older than this warrenctl's default. */
function newerDefaults(config: Config, services: Status['services']): string[] {
  return COMPONENT_NAMES.flatMap((name) => {
    const section: { defaultVersion?: string; defaultImage?: string; external?: object } = Object(config[name]);
    const [key, value] = section.defaultImage ? ['image', section.defaultImage] : ['version', section.defaultVersion];
    const older = services.find(
      ({ component, version }) => component === name && value && version && !atLeast(version, value),
    );
    if (!older || section.external) return [];
    return [`${name} stays on ${older.version}. The default is now ${value}: set ${name}.${key} to upgrade.`];
  });
}

/** What runs where, as it is now. A host or a service that is down is part of the answer. */
export function status(source: Project | Access, scope: Scope & VisitOptions = {}): Promise<Status> {
  if (isAccess(source))
    return asGuest(source, scope, async (guest) => ({ ...(await guestsStatus(guest, scope)), outages: [], notes: [] }));
  return withRun(source, scope, { lenient: true, onlyLooks: true, readsAhead: true }, async (run, components) => {
    const problems = [...run.unreachable.values()].map(({ message }) => message);
    const reading = run.onEach(components, async ({ name }) => {
      const note = ({ message }: Failure): void =>
        void problems.push(redact(run.state, `${name} could not be read. ${message}`));
      const own = STATUSES[name] && (await onFailure(STATUSES[name](run), note));
      return (own ?? []).map((each) => ({
        component: name,
        ...each,
        reason: each.reason && redact(run.state, each.reason),
      }));
    });
    const [services, checks, archives] = await Promise.all([
      reading,
      verifyComponents(run, components, { onlyVital: true }),
      run.worksOn('backups') ? keptArchives(run) : undefined,
    ]);
    const outages = checks.filter((check) => check.status === 'failed');
    const hosts = run.stack.members.flatMap(({ name, address, roles }) => {
      const facts = run.stack.hosts.find((host) => host.name === name)?.facts;
      if (!facts && !run.unreachable.has(name)) return [];
      return [
        { name, address, roles, platform: facts && `${facts.os}-${facts.release}`, reachable: facts !== undefined },
      ];
    });
    const notes = [...leftOutNotes(run), ...holdNotes(run), ...newerDefaults(run.config, services.flat())];
    const kinds = unfinishedKinds(run.state).join(' ');
    if (kinds) notes.push(`A rotation is unfinished, so old keys may still work. Run \`warrenctl rotate ${kinds}\`.`);
    return {
      hosts,
      services: services.flat(),
      problems,
      outages,
      notes,
      ...(archives && { newestBackup: archives[0] ?? null }),
    };
  });
}
