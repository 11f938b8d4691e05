import { type Mender, pendingMend } from '../../engine/loop/loop.ts';
import { emptyMember, startMember } from '../../engine/membership/treat.ts';
import type { ApiResource } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import { vaultSays } from '../../programs/vault/messages.ts';
import { parseInitialisation } from '../../programs/vault/shapes.ts';
import { replaceValue } from '../../state/history.ts';
import { tlsPaths } from '../agent/certificates.ts';
import { handOver, uncollected } from '../agent/handover.ts';
import { decideKeys, type Keys, type KeysStep } from './mend-rules.ts';
import { SEAL_KEYS, VAULT, vaultBinary } from './names.ts';
import { vaultRoster } from './roster.ts';
import type { VaultConfig } from './schema.ts';
import { sealStatus } from './seal.ts';

export const INITIALISATION = 'vault-init';
const HANDOVER = 'vault-init';

/** Keys of a Vault that is gone may still open its backups, so they are set aside and never overwritten. */
function keepKeys({ state }: Run, answer: string): void {
  const { shares, rootToken } = parseInitialisation(answer);
  replaceValue(state, SEAL_KEYS.shares, shares.join('\n'));
  replaceValue(state, SEAL_KEYS.root, rootToken);
}

async function findSource(run: Run, areKept: boolean): Promise<string | undefined> {
  const { servers } = run.stack;
  const statuses = await Promise.allSettled(servers.map((server) => sealStatus(run, server)));
  const known = statuses.flatMap((status) => (status.status === 'fulfilled' ? [status.value] : []));
  if (areKept && known.some(({ sealed }) => !sealed)) return undefined;
  if (known.some(({ initialized }) => initialized)) return (await uncollected(run, HANDOVER))?.name;
  // A server that does not answer may be the one that holds the data.
  for (const status of statuses) if (status.status === 'rejected') throw status.reason;
  return servers[0]?.name;
}

function keysMender(vault: VaultConfig): Mender<Keys, KeysStep> {
  const command = `${vaultBinary(vault)} operator init -format=json -address=https://127.0.0.1:${VAULT.port} -ca-cert=${tlsPaths(VAULT.folder).ca}`;
  // No look shows a deadlock. And after one, a server that has only asked to join may call itself initialised.
  const past = { hangs: 0, isHanging: false, source: undefined as string | undefined, isOver: false };
  return {
    name: 'Vault keys',
    component: 'vault',
    title: 'Vault access',
    goal: 'Vault to be initialised',
    async observe(run) {
      const areKept = run.state.get(SEAL_KEYS.root) !== undefined;
      const source = past.isOver ? undefined : (past.source ?? (await findSource(run, areKept)));
      return { folder: run.state.folder, areKept, source, hangs: past.hangs, isHanging: past.isHanging };
    },
    decide: decideKeys,
    async act(run, { do: action, host }) {
      if (action === 'start anew') {
        run.progress.note(
          `${host}: Vault hangs in its initialisation, so it starts anew. Its data is set aside in ${VAULT.data}`,
        );
        await emptyMember(run, vaultRoster, host);
        await startMember(run, vaultRoster, host);
        past.isHanging = false;
        return;
      }
      for (const server of run.stack.servers.filter(({ name }) => name === host)) {
        await handOver(run, server, HANDOVER, command, (answer) => keepKeys(run, answer)).catch((error: unknown) => {
          if (vaultSays('initialisationHangs', error))
            Object.assign(past, { hangs: past.hangs + 1, isHanging: true, source: host });
          throw error;
        });
      }
      past.isOver = true;
    },
  };
}

/** Initialises Vault on one server, and only if no server has been. The others join it. */
export function initialisation(vault: VaultConfig): ApiResource {
  return {
    id: INITIALISATION,
    kind: 'Vault',
    name: 'keys',
    observe: (run) => pendingMend(run, keysMender(vault), 'mended'),
  };
}
