import { Run } from '../../engine/run.ts';
import { Unavailable } from '../../errors.ts';

/** Where the state keeps a program's management token. */
export function managementKey(program: string): string {
  return `${program.toLowerCase()}/management-token`;
}

/** Until the ACLs are bootstrapped there is no way to ask. */
export function managementToken({ state }: Run, program: string): string {
  const token = state.get(managementKey(program));
  if (token) return token;
  throw new Unavailable(
    `${program}'s ACLs have not been bootstrapped.`,
    `Run \`warrenctl apply ${program.toLowerCase()}\`.`,
  );
}
