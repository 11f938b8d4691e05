import { waitFor } from '../../async.ts';
import type { Unsealing } from '../../engine/life.ts';
import type { ApiResource } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import type { Member } from '../../engine/stack.ts';
import { Failure, Unavailable } from '../../errors.ts';
import { Refused } from '../../net/api.ts';
import { incomingKey } from '../../rotation/marks.ts';
import { vaultServer } from './client.ts';
import { nodeId, SEAL_KEYS, VAULT } from './names.ts';

/** How long a joining server is left to open. Once it has its keys, it looks for its data every second. */
const OPENING_MILLISECONDS = 10_000;

export interface SealStatus {
  initialized: boolean;
  sealed: boolean;
  /** `shamir`, or the kind of auto-unseal. */
  type: string;
  version: string;
  /** How many shares it has been given so far. */
  progress: number;
  /** HashiCorp's Vault notes on a server's disk that it has left the raft configuration. */
  removed_from_cluster?: boolean;
}

export async function sealStatus(run: Run, server: Member): Promise<SealStatus> {
  const status = await (await vaultServer(run, server)).read<SealStatus>('sys/seal-status');
  if (!status) throw new Unavailable(`Vault on ${server.name} does not tell its seal's status.`);
  return status;
}

/** No key opens a server that Vault has removed. */
export function removedFailure({ config }: Run, { name }: Member): Failure {
  return new Failure(
    `Vault has removed ${name} from its cluster, and that server can never be unsealed again.`,
    `Once \`warrenctl status vault\` shows that the other servers have a leader, wipe it with \`warrenctl destroy vault --purge --host ${name}\`, set vault.node_ids.${name} to ${nodeId(config, name)}-2, and run \`warrenctl apply\`.`,
  );
}

/** Submits shares until the server has enough. One that is joining takes them, and then opens a moment later. */
async function submitShares(run: Run, server: Member, keys: string): Promise<'open' | 'opening' | 'sealed'> {
  const vault = await vaultServer(run, server);
  for (const key of keys.split('\n')) {
    const { sealed, progress } = await vault.write<{ sealed: boolean; progress: number }>('sys/unseal', { key });
    if (!sealed) return 'open';
    if (progress === 0) return 'opening';
  }
  return 'sealed';
}

/** Submits the keys, unless the server may still be opening with them. Unsealed twice, it would ignore every step-down. */
async function submitOnce(run: Run, server: Member, keys: string, status: SealStatus): Promise<boolean> {
  const offer = run.once(`Vault's keys for ${server.name}: ${keys}`, () => ({ isPending: false, takenAt: 0 }));
  const isOpening = Date.now() - offer.takenAt < OPENING_MILLISECONDS;
  // It is not initialised between its join and the arrival of its data, however long that takes.
  if (isOpening && !status.initialized) offer.takenAt = Date.now();
  if (offer.isPending || isOpening || !status.initialized) return false;
  offer.isPending = true;
  try {
    const state = await submitShares(run, server, keys);
    if (state === 'opening') offer.takenAt = Date.now();
    return state === 'open';
  } catch (error) {
    // Without an answer, it may have taken them.
    if (!(error instanceof Refused)) offer.takenAt = Date.now();
    throw error;
  } finally {
    offer.isPending = false;
  }
}

/** Gives a sealed server its keys, and says whether it is open. One that has yet to join is left for a later try. */
export async function offerKeys(run: Run, server: Member, keys = run.state.get(SEAL_KEYS.shares)): Promise<boolean> {
  const status = await sealStatus(run, server);
  if (status.removed_from_cluster) throw removedFailure(run, server);
  if (!status.sealed || status.type !== 'shamir') return !status.sealed;
  if (!keys && !status.initialized) return false;
  if (!keys)
    throw new Failure(`Vault's unseal keys are not in ${run.state.folder}.`, "Put this cluster's state folder there.");
  try {
    return await submitOnce(run, server, keys, status);
  } catch (error) {
    if (!(error instanceof Refused)) throw error;
    // Shares that somebody else had left spoiled these, and Vault has now dropped them.
    if (status.progress > 0 && (await sealStatus(run, server)).progress === 0) return offerKeys(run, server, keys);
    // A rotation was stopped between Vault's change of keys and the state's.
    const incoming = run.state.get(incomingKey(SEAL_KEYS.shares));
    if (incoming && keys !== incoming) return offerKeys(run, server, incoming);
    if (error.status >= 500) throw new Unavailable(error.message);
    throw new Failure(error.message, `The keys in ${run.state.folder} may be those of another Vault.`);
  }
}

export async function unseal(run: Run, server: Member): Promise<void> {
  const cure = `Check that the servers reach each other on ports ${VAULT.port} and ${VAULT.clusterPort}, and read Vault's log on ${server.name}.`;
  await waitFor(`Vault on ${server.name} to be unsealed`, 90, () => offerKeys(run, server), cure);
}

/** Unseals the servers that are sealed, all at once, since a joining one waits for the first. Gives their names. */
async function unsealAll(run: Run, servers: Member[]): Promise<string[]> {
  const opened = await run.onEach(servers, async (server) => {
    if (!(await sealStatus(run, server)).sealed) return [];
    await unseal(run, server);
    return [server.name];
  });
  return opened.flat();
}

export function unsealed(servers: Member[]): ApiResource {
  return {
    kind: 'Vault',
    name: 'servers',
    async observe(run) {
      const sealed = await run.onEach(servers, async (server) => {
        const status = await sealStatus(run, server);
        if (status.removed_from_cluster) throw removedFailure(run, server);
        return status.sealed ? [server.name] : [];
      });
      const note = sealed.flat().join(', ');
      return note ? { action: 'unseal', note, perform: () => unsealAll(run, servers) } : undefined;
    },
  };
}

export const vaultUnsealing: Unsealing = {
  whyNot: ({ vault }) => vault?.external && 'This Vault is external, and warrenctl has no keys to it.',
  open: async (run, server) => (await unsealAll(run, [server])).length > 0,
};
