import { onFailure } from '../../async.ts';
import { isStateless } from '../../components/index.ts';
import { clockCause } from '../../engine/diagnosis/rules.ts';
import { CLUSTER_NAME, recordedIdentity, requireIdentity } from '../../engine/identity.ts';
import { type Members, recordedMembers } from '../../engine/membership/record.ts';
import { addressKey, rememberedHosts, type Run } from '../../engine/run.ts';
import { clusterAddress, type Member, namesOf } from '../../engine/stack.ts';
import { Failure } from '../../errors.ts';
import { RECORD_FORMAT } from '../../host/library.ts';
import { sameAddress } from '../../net/address.ts';
import { CLUSTER_ID } from '../../state/generation.ts';
import { listed } from '../../text/words.ts';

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

/** The servers that the state's cluster was last known to have. None where it never started, or has been purged. */
export function recordedServers(run: Run): Members {
  const remembered = rememberedHosts(run).map((name) => [name, run.state.get(addressKey(name))]);
  const records = run.components.map(
    ({ name, members }) =>
      recordedMembers(run, name) ??
      (members?.rosters?.[0].voters?.wasFounded(run) ? Object.fromEntries(remembered) : {}),
  );
  return Object.assign({}, ...records);
}

/** The hosts that can say whose they are: those of the run, and for work that needs keys a server, if none is among them. */
export function witnesses(run: Run): Promise<string[]> {
  return run.once(witnesses, async () => {
    const names = namesOf(run.stack.hosts);
    const { servers } = run.stack;
    const needsKeys = run.components.some(({ name }) => !isStateless(name) && run.worksOn(name));
    if (
      !needsKeys ||
      run.options.local ||
      !run.state.get(CLUSTER_ID) ||
      servers.some(({ name }) => names.includes(name))
    )
      return names;
    for (const { name } of servers) if (await onFailure(run.connection(name), () => false)) return [...names, name];
    return names;
  });
}

/** Whether a server holds the state's cluster, or is one of its machines made anew. */
async function isOwn(run: Run, { name }: Member, recorded: Members): Promise<boolean> {
  const { state, config } = run;
  const host = config.hosts[name];
  const live = (await witnesses(run)).includes(name) ? run.live(name) : undefined;
  const address = host && clusterAddress(name, host, live, state.get(addressKey(name)));
  if (live?.clusters.includes(state.get(CLUSTER_ID) ?? ''))
    return Object.hasOwn(recorded, name) || Object.values(recorded).some((each) => sameAddress(each, address));
  const isSameName = (state.get(CLUSTER_NAME) ?? config.name) === config.name;
  return isSameName && Object.hasOwn(recorded, name) && sameAddress(recorded[name], address);
}

/** Refuses a configuration none of whose servers is of the state's cluster, which may well be running elsewhere. */
export async function guardOwnership(run: Run): Promise<void> {
  const recorded = recordedServers(run);
  const { servers } = run.stack;
  if (Object.keys(recorded).length === 0) return;
  if ((await run.onEach(servers, (server) => isOwn(run, server, recorded))).includes(true)) return;
  const cluster = run.state.get(CLUSTER_NAME);
  const known = listed(Object.entries(recorded).map(([name, address]) => `${name} (${address})`));
  throw new Failure(
    `${run.state.folder} holds the keys of ${cluster ? `the cluster ${cluster}` : 'a cluster'} on ${known}, and no server of this configuration is one of those.`,
    'Nothing was changed. For a second cluster, give it a state of its own with state.folder. To move this cluster to new hosts, run `warrenctl restore` with a backup.',
  );
}

/** Hosts of another cluster are never destroyed with this one's state, and without a state only one cluster's at a time. */
export function requireOwnHosts(run: Run): void {
  const { state } = run;
  const found = run.stack.hosts.flatMap(({ name }) => run.live(name).clusters.map((cluster) => ({ name, cluster })));
  const own = state.get(CLUSTER_ID) ?? found[0]?.cluster;
  const strangers = [...new Set(found.flatMap(({ name, cluster }) => (cluster === own ? [] : [name])))];
  if (strangers.length === 0) return;
  const other = state.get(CLUSTER_ID) ? `the keys in ${state.folder}` : found[0]?.name;
  throw new Failure(
    `${listed(strangers)} ${strangers.length === 1 ? 'belongs' : 'belong'} to another cluster than ${other}.`,
    "Nothing was changed. Check the hosts in the configuration. If that cluster's keys are lost and it is to go, destroy it from a folder that names only its hosts and has no state.",
  );
}
