import type { Config } from '../../config/types.ts';
import type { ApiResource } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import type { Member } from '../../engine/stack.ts';
import { Failure, Unavailable } from '../../errors.ts';
import { Refused } from '../../net/api.ts';
import type { Vault } from '../../programs/vault/client.ts';
import type { SealStatus } from '../../programs/vault/shapes.ts';
import { incomingKey } from '../../engine/lifecycle/rotation-marks.ts';
import { vaultServer } from './client.ts';
import { nodeId, SEAL_KEYS, VAULT } from './names.ts';
import { OPENING_MILLISECONDS, sealOf, SHUT } from './seal-rules.ts';

type Seal = ReturnType<typeof sealOf>;

export async function sealStatus(run: Run, server: Member): Promise<SealStatus> {
  return (await vaultServer(run, server)).sealStatus();
}

/** No key opens a server that Vault has removed. */
export function removedFailure({ config }: Run, { name }: Member): Failure {
  return new Failure(
    `Vault has removed ${name} from its cluster, and that server can never be unsealed again.`,
    `Once \`warrenctl status vault\` shows that the other servers have a leader, wipe it with \`warrenctl destroy vault --purge --host ${name}\`, set vault.node_ids.${name} to ${nodeId(config, name)}-2, and run \`warrenctl apply\`.`,
  );
}

/** Sets of shares, of which one may be a server's own. */
export interface KeySets {
  sets: (string | undefined)[];
  beforeEach?(keys: string): Promise<void>;
}

/** All keys reach a server through its one unsealer, so that it never gets them twice. */
class Unsealer {
  private keysTakenAt = -Infinity;
  private isSubmitting = false;

  /** Throws the last refusal where it takes none of the sets. */
  async offer(vault: Vault, { sets, beforeEach }: KeySets): Promise<Seal> {
    const status = await vault.sealStatus();
    const sinceKeys = this.isSubmitting ? 0 : Date.now() - this.keysTakenAt;
    const seal = sealOf(status, sinceKeys);
    // It is not initialised between its join and the arrival of its data, however long that takes.
    if (seal === 'joining' && sinceKeys < OPENING_MILLISECONDS) this.keysTakenAt = Date.now();
    if (seal !== 'sealed') return seal;
    let refusal: Refused | undefined;
    this.isSubmitting = true;
    try {
      for (const keys of new Set(sets.flatMap((set) => set || []))) {
        // Shares that are left from another try would spoil these.
        if (refusal || status.progress > 0) await vault.unseal({ reset: true });
        await beforeEach?.(keys);
        const outcome = await this.submit(vault, keys);
        if (!(outcome instanceof Refused)) return outcome;
        refusal = outcome;
      }
    } finally {
      this.isSubmitting = false;
    }
    if (refusal) throw refusal;
    return seal;
  }

  /** Submits shares until it has enough. One that is joining takes them, and then opens a moment later. */
  private async submit(vault: Vault, keys: string): Promise<Seal | Refused> {
    try {
      for (const key of keys.split('\n')) {
        const { sealed, progress } = await vault.unseal({ key });
        if (!sealed) return 'open';
        if (progress > 0) continue;
        this.keysTakenAt = Date.now();
        return 'opening';
      }
      return 'sealed';
    } catch (error) {
      if (error instanceof Refused) return error;
      // Without an answer, it may have taken them.
      this.keysTakenAt = Date.now();
      throw error;
    }
  }
}

/** Gives a server keys if it needs them, and says how it stands then. */
export async function offerKeySets(run: Run, server: Member, keys: KeySets): Promise<Seal> {
  const unsealer = run.once(`unsealer of ${server.name}`, () => new Unsealer());
  const seal = await unsealer.offer(await vaultServer(run, server), keys);
  if (seal === 'removed') throw removedFailure(run, server);
  return seal;
}

/** The same with the state's keys. One that has yet to join is left for a later try. */
export async function offerKeys(run: Run, server: Member): Promise<Seal> {
  const { state } = run;
  // A rotation may have been stopped between Vault's change of keys and the state's.
  const sets = [state.get(SEAL_KEYS.shares), state.get(incomingKey(SEAL_KEYS.shares))];
  const seal = await offerKeySets(run, server, { sets }).catch((error: unknown) => {
    if (!(error instanceof Refused)) throw error;
    if (error.status >= 500) throw new Unavailable(error.message);
    throw new Failure(error.message, `The keys in ${state.folder} may be those of another Vault.`);
  });
  if (seal !== 'sealed' || sets[0]) return seal;
  throw new Failure(`Vault's unseal keys are not in ${state.folder}.`, "Put this cluster's state folder there.");
}

export async function unseal(run: Run, server: Member): Promise<void> {
  const cure = `Check that the servers reach each other on ports ${VAULT.port} and ${VAULT.clusterPort}, and read Vault's log on ${server.name}.`;
  async function look(): Promise<void> {
    const seal = await offerKeys(run, server);
    if (seal !== 'open') throw new Unavailable(`It ${SHUT[seal]}.`);
  }
  await run.waitFor(`Vault on ${server.name} to be unsealed`, look, { cure });
}

async function isShut(run: Run, server: Member): Promise<boolean> {
  const seal = sealOf(await sealStatus(run, server));
  if (seal === 'removed') throw removedFailure(run, server);
  return seal !== 'open';
}

export function unsealed(servers: Member[]): ApiResource {
  return {
    kind: 'Vault',
    name: 'servers',
    async observe(run) {
      const shut = await run.onEach(servers, async (server) => ((await isShut(run, server)) ? [server.name] : []));
      const note = shut.flat().join(', ');
      // All at once, since a joining one waits for the first.
      const perform = (): Promise<unknown> => run.onEach(servers, (server) => unseal(run, server));
      return note ? { action: 'unseal', note, perform } : undefined;
    },
  };
}

export const vaultUnsealing = {
  whyNot: ({ vault }: Config): string | undefined =>
    vault?.external && 'This Vault is external, and warrenctl has no keys to it.',
  open: async (run: Run, server: Member): Promise<boolean> =>
    (await isShut(run, server)) && unseal(run, server).then(() => true),
};
