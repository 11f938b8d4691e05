import { onFailure } from '../async.ts';
import { vaultUnsealing } from '../components/vault/seal.ts';
import { hostsWith } from '../config/rule.ts';
import { Failure, UsageFailure } from '../errors.ts';
import type { Project } from '../project/project.ts';
import { confirmed, type PlanSettings, type Scope, scopeWords, withRun } from './session/index.ts';

export interface UnsealResult {
  /** The servers that were sealed and are now open. */
  unsealed: string[];
  /** Why others could not be opened. */
  problems: string[];
}

/** Opens Vault after a restart. A server that is down does not keep the others sealed. */
export async function unseal(
  project: Project,
  scope: Omit<Scope, 'components'> & Pick<PlanSettings, 'adoptState'> = {},
): Promise<UnsealResult> {
  const { whyNot, open } = vaultUnsealing;
  const reason = whyNot(project.config);
  if (reason) throw new UsageFailure(reason);
  const servers = hostsWith(project.config, 'server');
  const manner = {
    command: ['unseal', ...scopeWords({ hosts: scope.hosts })],
    lenient: true,
    takesAnyState: scope.adoptState,
  };
  return withRun(project, { ...scope, hosts: scope.hosts ?? servers, components: ['vault'] }, manner, async (run) => {
    const problems = [...run.unreachable.values()].map(({ message }) => message);
    const reached = run.stack.hosts.filter((host) => servers.includes(host.name));
    const note = ({ message }: Failure): void => void problems.push(message);
    const wasSealed = await run.onEach(reached, (server) => onFailure(open(run, server), note));
    const unsealed = reached.filter((_, index) => wasSealed[index]).map(({ name }) => name);
    await confirmed(
      run,
      unsealed.map((target) => ({ target, action: 'unseal', kind: 'service', name: 'vault' })),
    );
    return { unsealed, problems };
  });
}
