import { stockVariables, writeTlsFiles } from '../components/agent/environment.ts';
import { AGENTS } from '../config/components.ts';
import type { Environment } from '../engine/lifecycle/parts.ts';
import { Failure, UsageFailure } from '../errors.ts';
import { hostAndPort } from '../net/address.ts';
import type { Project } from '../project/project.ts';
import { type Scope, withRun } from './session/index.ts';
import type { Access } from './visit/access-file.ts';
import { ENVIRONMENTS } from './visit/environments.ts';
import { Guest } from './visit/guest.ts';
import { asGuest, isAccess } from './visit/index.ts';
import { API_PORTS, type VisitOptions } from './visit/visit.ts';

function merged(all: (Environment | undefined)[]): Environment {
  return {
    variables: Object.assign({}, ...all.map((each) => each?.variables)),
    problems: all.flatMap((each) => each?.problems ?? []),
  };
}

async function guestsEnvironment(guest: Guest, { components = [], hosts = [] }: Scope): Promise<Environment> {
  const server = guest.servers.find(({ name }) => hosts.length === 0 || hosts.includes(name));
  if (!server) throw new UsageFailure('None of these hosts is a server.');
  if (!guest.way.isDirect)
    throw new Failure(
      'This machine reaches the hosts only through SSH, which the stock commands cannot use.',
      'Run them as `warrenctl tunnel -- COMMAND`.',
    );
  const files = await writeTlsFiles(guest.folder, { ca: guest.access.ca, ...(await guest.certificate()) });
  const names = AGENTS.filter((name) => components.length === 0 || components.includes(name));
  const all = await Promise.all(
    names.map((name) =>
      stockVariables(name, hostAndPort(server.address, API_PORTS[name]), files, () => guest.token(name)),
    ),
  );
  const { namespace } = guest;
  return merged([
    ...all,
    namespace && names.includes('nomad') ? { variables: { NOMAD_NAMESPACE: namespace }, problems: [] } : undefined,
  ]);
}

/** The variables that point each component's stock command at it. */
export function environment(source: Project | Access, scope: Scope & VisitOptions = {}): Promise<Environment> {
  if (isAccess(source)) return asGuest(source, scope, (guest) => guestsEnvironment(guest, scope));
  return withRun(source, scope, { lenient: true }, async (run, components) =>
    merged(await run.onEach(components, async ({ name }) => ENVIRONMENTS[name]?.(run))),
  );
}
