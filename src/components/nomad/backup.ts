import * as z from 'zod';
import { fromJson, toJson } from '../../archive/content.ts';
import { call } from '../../engine/compile.ts';
import { type Component, isHostPhase, type Phase } from '../../engine/component.ts';
import type { Backup } from '../../engine/lifecycle/parts.ts';
import { leaderOf } from '../../engine/quorum.ts';
import type { Run } from '../../engine/run.ts';
import type { Stack } from '../../engine/stack.ts';
import { Unavailable } from '../../errors.ts';
import { sh } from '../../text/escape.ts';
import { restoreSnapshot, saveSnapshot } from '../agent/snapshot.ts';
import { nomadAgent } from './agent.ts';
import { nomadCluster, nomadOf } from './client.ts';
import { holdJobs } from './held-jobs.ts';
import { NOMAD } from './names.ts';

/** The keys that encrypt Nomad's variables and sign identities. In the releases that have this folder, no snapshot holds them. */
export const KEYSTORE = `${NOMAD.data}/server/keystore`;
export const KEYS_FILE = 'nomad-keystore.json';

async function readKeystore(run: Run): Promise<Record<string, string>> {
  const leader = await leaderOf(run, nomadCluster);
  if (!leader) throw new Unavailable("Nomad's leader cannot be reached.", 'See `warrenctl verify nomad`.');
  const output = await run.sh(
    leader.name,
    `for key in ${KEYSTORE}/*.json; do [ ! -f "$key" ] || echo "\${key##*/} $(base64 <"$key" | tr -d '\\n')"; done`,
  );
  return Object.fromEntries(output.split('\n').flatMap((line) => (line ? [line.split(' ')] : [])));
}

/** A server reads its keys only when it starts. */
async function installKeystore(run: Run, keys: Record<string, string>): Promise<void> {
  const script = [
    `umask 077; mkdir -p ${KEYSTORE}`,
    ...Object.entries(keys).map(([name, key]) => `printf %s ${sh(key)} | base64 -d >${KEYSTORE}/${name}`),
    `chown -R "$(stat -L -c %u:%g ${NOMAD.data})" ${KEYSTORE}`,
    call('quietly', 'control_service', 'restart', 'nomad'),
  ].join('\n');
  await run.onEach(run.stack.servers, ({ name }) => run.sh(name, script));
}

/** Nomad would wait minutes for the old clients, and for the brokers a month. Without them it places every job anew. */
async function dropOldClients(run: Run, cleanUp: () => Promise<void>): Promise<void> {
  await cleanUp();
  for (const { ID } of await nomadOf(run).nodes()) await nomadOf(run).purgeNode(ID);
}

/** A server that is a worker too would start the snapshot's jobs at once. The apply that follows makes it one again. */
function withoutTasks(component: Component): Component {
  const held = (stack: Stack, phase: Phase): Phase => {
    const { nomad } = stack.config;
    if (!nomad || !isHostPhase(phase) || !phase.rollout) return phase;
    return { ...phase, resources: (host) => nomadAgent(stack, nomad, host, { takesTasks: false }) };
  };
  return { ...component, phases: (stack) => component.phases(stack).map((phase) => held(stack, phase)) };
}

export const nomadBackup: Backup = {
  describe: ({ nomad }) => ({ version: nomad?.version, settings: { region: nomad?.region ?? '' } }),
  // The keys are read last, so that none that the snapshot names is missing.
  save: async (run, spool) => ({
    ...(await saveSnapshot(run, nomadCluster, spool)),
    [KEYS_FILE]: toJson(await readKeystore(run)),
  }),
  async restore(run, component, saved, cleanUp) {
    await restoreSnapshot(run, nomadCluster, withoutTasks(component), saved);
    if (run.stack.isHeld) await run.waitFor("Nomad to stop the users' jobs", () => holdJobs(run));
    await run.waitFor('Nomad to drop the old hosts', () => dropOldClients(run, cleanUp));
    const keys = z.record(z.string().regex(/^\w[\w.-]*$/), z.string());
    await installKeystore(run, keys.parse(await fromJson(saved.files[KEYS_FILE])));
  },
};
