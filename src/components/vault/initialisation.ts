import { onHost } from '../../engine/membership/disk.ts';
import { emptyMember, startMember } from '../../engine/membership/service.ts';
import type { ApiResource } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import type { Member } from '../../engine/stack.ts';
import { Failure, Unavailable } from '../../errors.ts';
import { replaceValue } from '../../state/history.ts';
import { tlsPaths } from '../agent/certificates.ts';
import { handOver, uncollected } from '../agent/handover.ts';
import { SEAL_KEYS, VAULT, vaultBinary } from './names.ts';
import { vaultRoster } from './roster.ts';
import type { VaultConfig } from './schema.ts';
import { sealStatus } from './seal.ts';

export const INITIALISATION = 'vault-init';
const HANDOVER = 'vault-init';
/** What Vault's command line says when it has had no answer for a minute. */
const TIMED_OUT = /Error initializing: .*(context deadline exceeded|Client\.Timeout)/;

/** Keys of a Vault that is gone may still open its backups, so they are set aside and never overwritten. */
function keepKeys({ state }: Run, answer: string): void {
  const made = JSON.parse(answer) as {
    unseal_keys_b64: string[] | null;
    recovery_keys_b64: string[] | null;
    root_token: string;
  };
  replaceValue(
    state,
    SEAL_KEYS.shares,
    [...(made.unseal_keys_b64 ?? []), ...(made.recovery_keys_b64 ?? [])].join('\n'),
  );
  replaceValue(state, SEAL_KEYS.root, made.root_token);
}

/** Starts it without its `retry_join` blocks, which it reads only at its start. So it cannot hang in the same way again. */
async function startAlone(run: Run, name: string): Promise<void> {
  const [file, whole] = [`${VAULT.folder}/storage.hcl`, '/run/warrenctl-vault-storage.hcl'];
  await onHost(run, name, [`cp ${file} ${whole}`, `sed '/^  retry_join {/,/^  }/d' ${whole} >${file}`]);
  try {
    await startMember(run, vaultRoster, name);
  } finally {
    await onHost(run, name, [`cat ${whole} >${file}`, `rm ${whole}`]);
  }
}

/** Its keys were never given out, so nothing can have been stored in it. */
async function startAnew(run: Run, { name }: Member): Promise<void> {
  run.progress.note(
    `${name}: Vault hangs in its initialisation, so it starts anew. Its data is set aside in ${vaultRoster.store.folder}`,
  );
  await emptyMember(run, vaultRoster, name);
  await startAlone(run, name);
}

/** OpenBao deadlocks if one of its tries to join the other servers falls into a transaction of its initialisation. */
async function initialise(run: Run, server: Member, command: string): Promise<void> {
  const attempt = (): Promise<void> => handOver(run, server, HANDOVER, command, (answer) => keepKeys(run, answer));
  try {
    await attempt();
  } catch (error) {
    if (!(error instanceof Unavailable && TIMED_OUT.test(error.message))) throw error;
    await startAnew(run, server);
    await attempt();
  }
}

/** Initialises Vault on one server, and only if no server has been. The others join it. */
export function initialisation(vault: VaultConfig): ApiResource {
  const command = `${vaultBinary(vault)} operator init -format=json -address=https://127.0.0.1:${VAULT.port} -ca-cert=${tlsPaths(VAULT.folder).ca}`;
  return {
    id: INITIALISATION,
    kind: 'Vault',
    name: 'keys',
    async observe(run) {
      const { servers } = run.stack;
      const statuses = await Promise.allSettled(servers.map((server) => sealStatus(run, server)));
      const known = statuses.flatMap((status) => (status.status === 'fulfilled' ? [status.value] : []));
      const hasKeys = run.state.get(SEAL_KEYS.root) !== undefined;
      if (hasKeys && known.some(({ sealed }) => !sealed)) return undefined;
      const isInitialised = known.some(({ initialized }) => initialized);
      // A server that does not answer may be the one that holds the data.
      for (const status of statuses) if (status.status === 'rejected' && !isInitialised) throw status.reason;
      const server = isInitialised ? await uncollected(run, HANDOVER) : servers[0];
      if (server)
        return { action: 'create', note: 'kept in the state folder', perform: () => initialise(run, server, command) };
      if (hasKeys) return undefined;
      throw new Failure(
        `Vault is initialised, but its keys are not in ${run.state.folder}.`,
        "Put this cluster's latest state folder there.",
      );
    },
  };
}
