// Hosts that are gone for good, and have taken a quorum with them.
import { COMPONENTS } from '../components/index.ts';
import { type Config, hostSchema } from '../config/schema.ts';
import { type Loss, QuorumLost, withFate } from '../engine/membership/fates.ts';
import { recordedMembers } from '../engine/membership/record.ts';
import { openPortsOf } from '../engine/open-ports.ts';
import { during } from '../engine/progress.ts';
import type { Change } from '../engine/resources.ts';
import { addressKey, type Run } from '../engine/run.ts';
import { Failure, Unreachable, UsageFailure } from '../errors.ts';
import { planRemoval } from '../removal/steps.ts';
import type { State } from '../state/state.ts';
import { listed } from '../text/words.ts';

/** A host that the configuration has dropped is tried at its last address, since it may still be there. */
export function withGone(config: Config, state: State, gone: string[]): Config {
  const dropped = gone.filter((name) => !Object.hasOwn(config.hosts, name));
  const hosts = dropped.map((name) => {
    const address = state.get(addressKey(name));
    if (!address)
      throw new UsageFailure(
        `There is no host named ${name}.`,
        `The hosts are: ${Object.keys(config.hosts).join(', ')}.`,
      );
    const isServer = COMPONENTS.some(
      (each) => each.quorum && Object.hasOwn(recordedMembers({ state }, each.name) ?? {}, name),
    );
    return [name, hostSchema.parse({ address, roles: isServer ? ['server', 'worker'] : ['worker'] })];
  });
  return { ...config, hosts: { ...config.hosts, ...Object.fromEntries(hosts) } };
}

/** Servers that are only cut off would go on as a second cluster. Silence proves nothing, so the operator has to say. */
export async function requireGone(run: Run, losses: Loss[], gone: string[]): Promise<void> {
  const unnamed = losses.filter((loss) => withFate(loss, 'silent', 'dropped').some((name) => !gone.includes(name)));
  if (unnamed.length > 0) throw new QuorumLost(unnamed);
  await run.onEach(gone, async (name) => {
    const ports = run.unreachable.get(name) instanceof Unreachable ? await openPortsOf(run, name) : ['SSH'];
    if (ports.length === 0) return;
    throw new Failure(
      `${name} is not gone: it answers on ${listed(ports)}.`,
      'Nothing was changed. Leave it out of --gone and let warrenctl reach it, or power it off for good.',
    );
  });
}

export function goneChanges(gone: string[]): Change[] {
  const note = 'it must never run again with its present disk';
  return gone.map((name) => ({ target: 'cluster', action: 'remove', kind: 'host', name, note, irreversible: true }));
}

/** Takes them out of every list, once the quorums are back. */
export async function forgetGone(run: Run, gone: string[]): Promise<void> {
  const usual = run.components.filter(({ members }) => !members?.forget);
  for (const name of gone) {
    await during(run.progress, name, 'removing', async () => {
      for (const step of await planRemoval(run, name, false, usual)) await step.perform();
    });
  }
  for (const { name, members } of run.components) if (run.config[name]) await members?.forget?.(run, gone);
}
