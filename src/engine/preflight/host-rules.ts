import { posix } from 'node:path';
import { RECORDS } from '../../host/library.ts';
import { type Disk, isWildcard, type Listener, type Survey } from '../../host/survey.ts';
import type { ProgramNeeds } from '../../releases/needs.ts';
import { atLeast } from '../../version.ts';
import type { Obstacle } from '../obstacles.ts';
import { type Port, type Requirements, runs } from '../requirements.ts';
import type { Host } from '../stack.ts';

/** One component's place on a host. */
export interface Tenant extends Requirements {
  component: string;
  /** The plan changes something of this component, here or elsewhere. */
  isChanging: boolean;
  /** It is not on this host yet. */
  isNew: boolean;
  /** The plan opens its ports in this host's firewall. */
  opensPorts: boolean;
}

/** A program that the plan installs. */
export interface Program extends ProgramNeeds {
  /** Such as "nomad 2.0.4". */
  name: string;
  component: string;
  path: string;
  /** The one that it replaces is kept, to go back to. */
  replaces: boolean;
}

/** One host as it was observed, and what the plan has in store for it. Every rule for obstacles is a function of this. */
export interface Subject {
  host: Host;
  survey: Survey;
  tenants: Tenant[];
  programs: Program[];
}

type Rule = (subject: Subject) => Iterable<Omit<Obstacle, 'host'>>;

/** The sockets that keep a program from binding a port. */
export function holdersOf({ survey }: Subject, { number, protocols, scope }: Port): Listener[] {
  return survey.listeners.filter(
    (listener) =>
      listener.port === number &&
      protocols.includes(listener.protocol) &&
      (scope !== 'loopback' || isWildcard(listener) || listener.address === '127.0.0.1'),
  );
}

const portsAreFree: Rule = function* (subject) {
  for (const tenant of subject.tenants.filter(({ isChanging }) => isChanging)) {
    for (const port of tenant.ports) {
      const holders = holdersOf(subject, port);
      // A program that has its port already is not kept from it by a neighbour on another address.
      if (!tenant.isNew && holders.some((listener) => runs(tenant, listener))) continue;
      const [holder] = holders;
      if (!holder) continue;
      const name = holder.pid ? `${holder.program} (process ${holder.pid})` : 'the kernel';
      yield {
        id: 'port.taken',
        message: `Port ${port.number}/${holder.protocol} is in use by ${name}, and is needed for ${port.purpose}.`,
        cure: 'Stop that program and disable it, or move it to another port.',
      };
    }
  }
};

/** A host that already runs all its roles has shown that it can, so there only a single role that cannot fit counts. */
const memoryIsEnough: Rule = function* ({ survey, tenants }) {
  const isGrowing = tenants.some(({ isNew, isChanging }) => isNew && isChanging);
  const counted = tenants.filter(({ isChanging, isNew, memory }) =>
    isGrowing ? isChanging || !isNew : isChanging && memory > survey.memoryMiB,
  );
  const needed = counted.reduce((sum, { memory }) => sum + memory, 0);
  if (needed <= survey.memoryMiB) return;
  const shares = counted.map(({ component, memory }) => `${component} ${memory}`).join(', ');
  yield {
    id: 'memory.too-little',
    message: `It has ${survey.memoryMiB} MiB of memory, and its roles need ${needed} MiB (${shares}).`,
    cure: "Give the host more memory, or fewer roles. A broker's share is rabbitmq.memory.",
  };
};

/** The folders that will be written to, each with its MiB. */
function demandsOf({ tenants, programs }: Subject): [folder: string, mebibytes: number][] {
  return [
    ...tenants.flatMap(({ isNew, isChanging, disk }) => (isNew && isChanging ? Object.entries(disk) : [])),
    ...programs.flatMap(({ path, sizeMiB, replaces }): [string, number][] => [
      [posix.dirname(path), sizeMiB],
      [RECORDS, replaces ? sizeMiB : 0],
    ]),
  ];
}

const disksHaveRoom: Rule = function* (subject) {
  const mounts = new Map<string, { disk: Disk; folders: Set<string>; needed: number }>();
  for (const [folder, mebibytes] of demandsOf(subject)) {
    const disk = subject.survey.disks.get(folder);
    if (!disk || mebibytes === 0) continue;
    const { folders = new Set<string>(), needed = 0 } = mounts.get(disk.mount) ?? {};
    mounts.set(disk.mount, { disk, folders: folders.add(folder), needed: needed + mebibytes });
  }
  for (const [mount, { disk, folders, needed }] of mounts) {
    const uses = [...folders].join(', ');
    if (disk.options.includes('ro')) {
      const message = `${mount} is mounted read-only, and ${uses} must be written.`;
      yield { id: 'disk.read-only', message, cure: 'Mount it read-write.' };
    } else if (needed > disk.freeMiB) {
      const message = `a disk is full, or would be: ${mount} has ${disk.freeMiB} MiB free, and ${needed} MiB is needed for ${uses}.`;
      yield { id: 'disk.too-little', message, cure: 'Free some space there, or grow the disk.' };
    }
  }
};

function whyNotRunnable({ host, survey }: Subject, { arch, loader, glibc }: Program): string | undefined {
  if (arch && arch !== host.facts.arch) return `it is built for ${arch}, and the processor is ${host.facts.arch}`;
  if (glibc && !survey.glibc) return 'it needs glibc, and the host has another C library';
  if (glibc && survey.glibc && !atLeast(survey.glibc, glibc))
    return `it needs glibc ${glibc}, and the host has ${survey.glibc}`;
  const isMissing = loader && /^\/lib(64)?\/ld-[^/]*$/.test(loader) && !survey.loaders.includes(loader);
  return isMissing ? `it needs ${loader}, which the host lacks` : undefined;
}

const programsCanRun: Rule = function* (subject) {
  for (const program of subject.programs) {
    const reason = whyNotRunnable(subject, program);
    if (reason) {
      yield {
        id: 'program.unfit',
        message: `${program.name} does not run on this host: ${reason}.`,
        cure: `Use a host that it runs on, or set ${program.component}.binary to a build for this one.`,
      };
    }
    const disk = subject.survey.disks.get(posix.dirname(program.path));
    if (disk?.options.includes('noexec')) {
      const message = `${disk.mount} is mounted noexec, so programs in ${posix.dirname(program.path)} cannot run.`;
      yield { id: 'disk.noexec', message, cure: 'Mount it without noexec.' };
    }
  }
};

const RULES = [portsAreFree, memoryIsEnough, disksHaveRoom, programsCanRun];

/** What one host's survey shows to be in the way. */
export function hostObstacles(subject: Subject): Obstacle[] {
  return RULES.flatMap((rule) => [...rule(subject)]).map(({ id, ...words }) => ({
    id,
    host: subject.host.name,
    ...words,
  }));
}
