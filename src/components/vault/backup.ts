import { ifAvailable, waitFor } from '../../async.ts';
import { applyPhases, fetchSnapshot, phasesUpTo, transfer } from '../../backup/steps.ts';
import { READY_SECONDS } from '../../engine/apply.ts';
import type { Component } from '../../engine/component.ts';
import type { Backup, Saved } from '../../engine/life.ts';
import { standings } from '../../engine/quorum.ts';
import type { Run } from '../../engine/run.ts';
import type { Member } from '../../engine/stack.ts';
import { Failure, Unavailable } from '../../errors.ts';
import { Api } from '../../net/api.ts';
import { formerValues, keepFormer, replaceValue } from '../../state/history.ts';
import { agentClient } from '../agent/endpoints.ts';
import { logIn, vaultApi, vaultServer } from './client.ts';
import { vaultCluster } from './cluster.ts';
import { INITIALISATION } from './initialisation.ts';
import { SEAL_KEYS, VAULT } from './names.ts';
import { offerKeys, sealStatus } from './seal.ts';

const FILE = 'vault.snap';
const PATH = '/v1/sys/storage/raft/snapshot';

/** Snapshots are not JSON, and only the leader deals in them. */
async function rawApi(run: Run, server: Member, token: string | undefined): Promise<Api> {
  return new Api([await agentClient(run, 'Vault', server, VAULT.port)], { headers: { 'x-vault-token': token } });
}

/** Offers a sealed server each set of keys that may be its own, and notes it first, so that the state has the one that opens it. */
async function openWithAny(run: Run, server: Member, keySets: (string | undefined)[]): Promise<void> {
  for (const keys of new Set(keySets.filter(Boolean))) {
    if (!(await sealStatus(run, server)).sealed) break;
    await (await vaultServer(run, server)).write('sys/unseal', { reset: true });
    replaceValue(run.state, SEAL_KEYS.shares, keys);
    await run.state.save();
    await offerKeys(run, server, keys).catch((error: unknown) => {
      if (!(error instanceof Failure)) throw error;
    });
  }
}

/** Only a Vault that is open takes a snapshot, so one is made whose keys guard nothing and go with it. */
async function restoreOn(run: Run, component: Component, server: Member, { state, files }: Saved): Promise<void> {
  const [install, initialise] = phasesUpTo(run, component, INITIALISATION);
  async function isOpen(): Promise<boolean> {
    // A server's own archive says only when it was made, and that may have been in the middle of a rotation.
    const others = formerValues(run.state, SEAL_KEYS.shares).toReversed();
    await openWithAny(run, server, [state[SEAL_KEYS.shares], run.state.get(SEAL_KEYS.shares), ...others]);
    return (await vaultCluster.standing(run, server)) === 'leader';
  }
  // The stand-in never gets warrenctl's login, so a login that works is the backup's.
  const isRestored = async (): Promise<boolean> => Boolean(await ifAvailable(vaultApi(run)));
  const cure = `Read Vault's log on ${server.name}. With auto-unseal, vault.seal must name the key that the backup was made under.`;

  await applyPhases(run, component, install);
  await applyPhases(run, component, [initialise]);
  await waitFor('Vault to open', READY_SECONDS, isOpen, cure);
  if (await isRestored()) return;
  run.progress.step('vault', 'restoring the snapshot');
  const api = await rawApi(run, server, run.state.get(SEAL_KEYS.root));
  await transfer(api, { method: 'POST', path: `${PATH}-force`, upload: files[FILE] });
  run.progress.step('vault', "waiting for the backup's keys to work");
  await waitFor(
    "Vault to open with the backup's keys",
    READY_SECONDS,
    async () => (await isOpen()) && isRestored(),
    cure,
  );
}

export const vaultBackup: Backup = {
  describe: ({ vault }) => ({
    version: vault?.version,
    settings: { distribution: vault?.distribution ?? '', seal: Object.keys(vault?.seal ?? {})[0] ?? 'none' },
  }),

  async save(run, spool) {
    const token = await logIn(run);
    const now = await standings(run, vaultCluster);
    const leader = run.stack.servers.find(({ name }) => now.get(name) === 'leader');
    if (!leader) throw new Unavailable("Vault's leader cannot be reached.", 'See `warrenctl verify vault`.');
    const api = await rawApi(run, leader, token);
    // The token is in the snapshot too, and expires there.
    run.onClose(() => api.call('POST', '/v1/auth/token/revoke-self'));
    return { [FILE]: await fetchSnapshot('Vault', api, PATH, spool) };
  },

  setAside(state, saved) {
    const newer = state.get(SEAL_KEYS.shares);
    if (newer && saved[SEAL_KEYS.shares] && newer !== saved[SEAL_KEYS.shares])
      keepFormer(state, SEAL_KEYS.shares, newer);
  },

  async restore(run, component, saved) {
    const whole = run.stack;
    const first = whole.hosts.find(({ roles }) => roles.includes('server'));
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
