// A restore takes a state folder over from the cluster that it was of.
import { recordedServers } from '../engine/ownership.ts';
import { tryPorts } from '../engine/preflight/reachability.ts';
import type { Run } from '../engine/run.ts';
import { Failure } from '../errors.ts';
import { sameAddress } from '../net/address.ts';
import { listed } from '../text/words.ts';

/** The servers of the state's cluster that answer one of the new hosts. Silence proves nothing. */
async function stillRunning(run: Run): Promise<string[]> {
  const { hosts } = run.stack;
  const [from] = hosts;
  const ports = run.components.flatMap(({ rosters }) => rosters?.[0].port ?? []);
  const old = Object.entries(recordedServers(run)).filter(
    ([, address]) => !hosts.some((host) => sameAddress(host.address, address)),
  );
  if (!from || old.length === 0) return [];
  const targets = old.flatMap(([, address]) => ports.map((port) => `tcp/${address}/${port}`));
  const answers = await tryPorts(run, from.name, targets);
  return old
    .filter(([, address]) => ports.some((port) => answers.includes(`tcp/${address}/${port} open`)))
    .map(([name]) => name);
}

/** For an archive that brings its own keys, and so needs none of this folder's. */
export async function requireClusterGone(run: Run): Promise<void> {
  const running = await stillRunning(run);
  if (running.length === 0) return;
  throw new Failure(
    `${run.state.folder} holds the keys of a cluster that still runs on ${listed(running)}, and a restore would replace them.`,
    'Nothing was changed. Give the restored cluster a state of its own, with state.folder.',
  );
}
