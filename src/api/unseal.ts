import { unsealAll } from '../components/vault/seal.ts';
import { Failure, UsageFailure } from '../errors.ts';
import type { Project } from './project.ts';
import { type Scope, withRun } from './session.ts';

export interface UnsealResult {
  /** The servers that were sealed and are now open. */
  unsealed: string[];
  /** Why others could not be opened. */
  problems: string[];
}

/** Opens Vault after a restart. A server that is down does not keep the others sealed. */
export async function unseal(project: Project, scope: Omit<Scope, 'components'> = {}): Promise<UnsealResult> {
  if (project.config.vault?.external)
    throw new UsageFailure('This Vault is external, and warrenctl has no keys to it.');
  const servers = Object.keys(project.config.hosts).filter((name) =>
    project.config.hosts[name]?.roles.includes('server'),
  );
  return withRun(
    project,
    { ...scope, hosts: scope.hosts ?? servers, components: ['vault'] },
    { lenient: true },
    async (run) => {
      const problems = [...run.unreachable.values()].map(({ message }) => message);
      const reached = run.stack.hosts.filter(({ name }) => servers.includes(name));
      const unsealed = await run.onEach(reached, (server) =>
        unsealAll(run, [server]).catch((error: unknown) => {
          if (!(error instanceof Failure)) throw error;
          problems.push(error.message);
          return [];
        }),
      );
      return { unsealed: unsealed.flat(), problems };
    },
  );
}
