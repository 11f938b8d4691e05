import { consulRemoval } from '../components/consul/removal.ts';
import { dnsRemoval } from '../components/dns/index.ts';
import type { ByComponent } from '../config/components.ts';
import { nomadRemoval } from '../components/nomad/removal.ts';
import { rabbitmqRemoval } from '../components/rabbitmq/rollout/removal.ts';
import { vaultRemoval } from '../components/vault/index.ts';
import { batchSeconds } from '../engine/apply-hosts.ts';
import { parseReports } from '../engine/batch.ts';
import { call } from '../engine/compile.ts';
import type { Component } from '../engine/component.ts';
import type { Removal } from '../engine/lifecycle/parts.ts';
import { during } from '../engine/progress.ts';
import type { Change } from '../engine/resources.ts';
import type { Run } from '../engine/run.ts';
import type { Member } from '../engine/stack.ts';
import { sh } from '../text/escape.ts';

/** How each component lets go of a host, in the order of an apply. */
export const REMOVALS: ByComponent<Removal> = {
  consul: consulRemoval,
  dns: dnsRemoval,
  vault: vaultRemoval,
  nomad: nomadRemoval,
  rabbitmq: rabbitmqRemoval,
};

/** The kind that templates/host/destroy.sh reports a purged folder as. */
const DATA_FOLDER = 'data folder';

export interface DestroyMode {
  purge: boolean;
  /** Only lists what would be removed. */
  dryRun: boolean;
}

/** Hosts undo what their ledger lists, so what an earlier configuration left goes too. */
export async function undoHosts(
  run: Run,
  hosts: Member[],
  component: Component,
  { purge, dryRun }: DestroyMode,
): Promise<Change[]> {
  const script = [
    ...(dryRun ? ['mode=plan'] : []),
    `[ -d "$records/${component.name}" ] || exit 0`,
    call('component', component.name),
    ...(dryRun ? [] : [REMOVALS[component.name]?.beforeUndo?.(run.stack) ?? '']),
    `own_names=${sh(REMOVALS[component.name]?.dataNames?.join(' ') ?? '')}`,
    call('destroy_component', purge ? 'purge' : 'keep'),
  ].join('\n');
  const changes = await run.onEach(hosts, ({ name }) =>
    during(run.progress, name, `${dryRun ? 'reading' : 'removing'} ${component.name}`, async () =>
      parseReports(name, await run.sh(name, script, { seconds: batchSeconds(run) })),
    ),
  );
  return changes.flat().map((change) => (change.kind === DATA_FOLDER ? { ...change, irreversible: true } : change));
}
