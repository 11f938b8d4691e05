import { recordedIdentity, requireIdentity } from '../../engine/identity.ts';
import { Failure } from '../../errors.ts';
import { RECORD_FORMAT } from '../../host/library.ts';
import { CLUSTER_ID } from '../../state/generation.ts';
import { clockCause } from '../../engine/diagnosis/rules.ts';
import type { Run } from '../../engine/run.ts';

/** Behind NAT every host may see the same address, as VirtualBox's guests do, and would join only itself. */
function guardAddresses({ stack }: Run): void {
  const owners = new Map<string, string>();
  for (const { name, address } of stack.hosts) {
    const owner = owners.get(address);
    if (owner) {
      throw new Failure(
        `${owner} and ${name} both have the address ${address}, so they cannot reach each other on it.`,
        `Set hosts.${owner}.advertise and hosts.${name}.advertise to their addresses on a network that they share.`,
      );
    }
    owners.set(address, name);
  }
}

/** Refuses to go on where the hosts and this state folder do not belong together. `usesKeys` adds the checks on keys. */
export async function guardHosts(run: Run, usesKeys: boolean, onlyLooks = false): Promise<void> {
  const { state } = run;
  const id = state.get(CLUSTER_ID);
  if (usesKeys) guardAddresses(run);
  await run.onEach(run.stack.hosts, async ({ name }) => {
    const { recordFormat, clusters, clockSkew } = (await run.connection(name)).live;
    if (recordFormat !== undefined && recordFormat > RECORD_FORMAT) {
      throw new Failure(
        `${name} was set up by a newer warrenctl (records of format ${recordFormat}).`,
        'Upgrade warrenctl. Nothing was changed.',
      );
    }
    if (!usesKeys) return;
    if (clusters.some((cluster) => cluster !== id)) {
      throw new Failure(
        id
          ? `${name} belongs to another cluster than the keys in ${state.folder}.`
          : `${name} belongs to a cluster, but its keys are not in ${state.folder}.`,
        "No new keys are made over a live cluster. Put that cluster's state folder there, from a colleague or a backup. If these are not the hosts that you meant, correct the configuration or state.folder.",
      );
    }
    // A run that only looks names the clock as a cause, beside its checks.
    const clock = onlyLooks ? undefined : clockCause(name, clockSkew);
    if (clock) throw new Failure(clock.message, clock.cure);
  });
}

/** Refuses a configuration whose identity is not the one that the state has recorded. */
export function guardIdentity(run: Run): void {
  const { hosts, servers } = run.stack;
  const seesAll = servers.length > 0 && servers.every(({ name }) => hosts.some((host) => host.name === name));
  // The state's cluster is gone, as when its machines were made anew.
  if (seesAll && hosts.every(({ name }) => run.live(name).clusters.length === 0)) return;
  for (const { name, identity } of run.components) {
    const recorded = recordedIdentity(run.state, name);
    if (recorded && identity && run.config[name] && !run.leftOut.includes(name))
      requireIdentity(recorded, identity(run.config));
  }
}
