import { hostsWith } from '../../config/rule.ts';
import type { Project } from '../../project/project.ts';
import { withRun } from '../session/index.ts';
import type { Access } from './access-file.ts';
import { Guest } from './guest.ts';
import { ownersVisit } from './owner.ts';
import type { Visit, VisitOptions } from './visit.ts';

export function isAccess(source: Project | Access): source is Access {
  return 'secret' in source;
}

export async function asGuest<T>(
  access: Access,
  { via }: VisitOptions,
  work: (guest: Guest) => Promise<T>,
): Promise<T> {
  const guest = new Guest(access, via);
  try {
    await guest.open();
    return await work(guest);
  } finally {
    await guest.close();
  }
}

/** Visits a cluster with an access file, or with its configuration and state. A host that is down does not stop it. */
export function withVisit<T>(
  source: Project | Access,
  options: VisitOptions,
  work: (visit: Visit) => Promise<T>,
): Promise<T> {
  if (isAccess(source)) return asGuest(source, options, work);
  const { progress, timeout } = options;
  // The brokers' hosts are logged in to when they are needed.
  const hosts = hostsWith(source.config, 'server');
  return withRun(source, { progress, timeout, hosts }, { lenient: true, onlyLooks: true }, (run) =>
    work(ownersVisit(run)),
  );
}
