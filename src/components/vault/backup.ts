import type { Saved } from '../../archive/content.ts';
import { ifAvailable } from '../../async.ts';
import { applyPhases, phasesUpTo } from '../../engine/lifecycle/restore-steps.ts';
import type { Component } from '../../engine/component.ts';
import type { Backup } from '../../engine/lifecycle/parts.ts';
import { leaderOf } from '../../engine/quorum.ts';
import type { Run } from '../../engine/run.ts';
import type { Member } from '../../engine/stack.ts';
import { Failure, Unavailable } from '../../errors.ts';
import { Refused } from '../../net/api.ts';
import { formerValues, keepFormer, replaceValue } from '../../state/history.ts';
import type { State } from '../../state/state.ts';
import { isServer } from '../agent/roster.ts';
import { logIn, vaultApi, vaultServer } from './client.ts';
import { vaultCluster } from './cluster.ts';
import { INITIALISATION } from './initialisation.ts';
import { SEAL_KEYS } from './names.ts';
import { SHUT } from './seal-rules.ts';
import { offerKeySets, sealStatus } from './seal.ts';

const FILE = 'vault.snap';

/** Only a Vault that is open takes a snapshot, so one is made whose keys guard nothing and go with it. */
async function restoreOn(run: Run, component: Component, server: Member, { state, files }: Saved): Promise<void> {
  const [install, initialise] = phasesUpTo(run, component, INITIALISATION);
  // Each set is noted before it is tried, so that the state has the one that opens it.
  async function beforeEach(keys: string): Promise<void> {
    replaceValue(run.state, SEAL_KEYS.shares, keys);
    await run.state.save();
  }
  async function lead(): Promise<void> {
    // A server's own archive says only when it was made, and that may have been in the middle of a rotation.
    const others = formerValues(run.state, SEAL_KEYS.shares).toReversed();
    const sets = [state[SEAL_KEYS.shares], run.state.get(SEAL_KEYS.shares), ...others];
    const seal = await offerKeySets(run, server, { sets, beforeEach }).catch((error: unknown) => {
      throw error instanceof Refused ? new Unavailable(error.message) : error;
    });
    if (seal !== 'open') throw new Unavailable(`It ${SHUT[seal]}.`);
    if ((await vaultCluster.standing(run, server)) !== 'leader') throw new Unavailable('It does not lead yet.');
  }
  const cure = `Read Vault's log on ${server.name}. With auto-unseal, vault.seal must name the key that the backup was made under.`;

  await applyPhases(run, component, install);
  await applyPhases(run, component, [initialise]);
  await run.waitFor('Vault to open', lead, { cure });
  // The stand-in never gets warrenctl's login, so a login that works is the backup's.
  if (await ifAvailable(vaultApi(run))) return;
  run.progress.step('vault', 'restoring the snapshot');
  await (await vaultServer(run, server)).withToken(run.state.get(SEAL_KEYS.root)).restore(files[FILE]);
  run.progress.step('vault', "waiting for the backup's keys to work");
  await run.waitFor("Vault to open with the backup's keys", () => lead().then(() => vaultApi(run)), { cure });
}

/** Keeps the state's keys that the backup's are about to replace, and that may open a newer one. */
export function keepNewerShares(state: State, saved: Saved['state']): void {
  const newer = state.get(SEAL_KEYS.shares);
  if (newer && saved[SEAL_KEYS.shares] && newer !== saved[SEAL_KEYS.shares]) keepFormer(state, SEAL_KEYS.shares, newer);
}

export const vaultBackup: Backup = {
  describe: ({ vault }) => ({
    version: vault?.version,
    settings: { distribution: vault?.distribution ?? '', seal: Object.keys(vault?.seal ?? {})[0] ?? 'none' },
  }),

  async save(run, spool) {
    const token = await logIn(run);
    const leader = await leaderOf(run, vaultCluster);
    if (!leader) throw new Unavailable("Vault's leader cannot be reached.", 'See `warrenctl verify vault`.');
    const vault = (await vaultServer(run, leader)).withToken(token);
    // The token is in the snapshot too, and expires there.
    run.onClose(() => vault.revokeToken());
    return { [FILE]: await vault.snapshot(spool) };
  },

  async restore(run, component, saved) {
    const whole = run.stack;
    const first = whole.hosts.find(isServer);
    if (!first) throw new Failure('Vault has no server.');
    // The others join afterwards, and so never know another key than the backup's.
    run.stack = { ...whole, hosts: [first], servers: [first] };
    try {
      await restoreOn(run, component, first, saved);
    } finally {
      run.stack = whole;
    }
    // Under auto-unseal they are recovery keys, and opened nothing.
    if ((await sealStatus(run, first)).type !== 'shamir')
      replaceValue(run.state, SEAL_KEYS.shares, saved.state[SEAL_KEYS.shares]);
    replaceValue(run.state, SEAL_KEYS.root, saved.state[SEAL_KEYS.root]);
  },
};
