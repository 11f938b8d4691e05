// Whether too few brokers have their data to go on.
import { manages } from '../../../config/rule.ts';
import { dataOn } from '../../../engine/membership/disk.ts';
import { fateFromAfar, type Loss, withFate } from '../../../engine/membership/loss.ts';
import { addressesOf, recordedMembers, recordMembers } from '../../../engine/membership/record.ts';
import { type Fate, hasLostQuorum } from '../../../engine/membership/rules.ts';
import type { Run } from '../../../engine/run.ts';
import { BROKER_STORE, takesClients } from './look.ts';
import { dataFault, type Look } from './rules.ts';

const FATES = { none: 'empty', partial: 'damaged', whole: 'whole' } as const;

/** The brokers' hosts, as they were when the cluster was last whole. */
export function recordedBrokers(run: Run): string[] {
  return Object.keys(recordedMembers(run, 'rabbitmq') ?? {});
}

export function recordBrokers(run: Run, hosts: string[]): void {
  recordMembers(run.state, 'rabbitmq', addressesOf(run.stack.members.filter(({ name }) => hosts.includes(name))));
}

/** After a purge, the first broker of the next cluster would else look like the last survivor of this one. */
export async function forgetIfAllEmpty(run: Run): Promise<void> {
  const states = await run.onEach(recordedBrokers(run), async (name) =>
    run.stack.hosts.some((host) => host.name === name) ? (await dataOn(run, name, BROKER_STORE)).state : undefined,
  );
  if (states.length > 0 && states.every((state) => state === 'none')) recordBrokers(run, []);
}

function lossOf(fates: (readonly [string, Fate])[]): Loss | undefined {
  const isLost = hasLostQuorum(fates.map(([, fate]) => fate));
  return isLost ? { component: 'rabbitmq', program: 'RabbitMQ', fates: Object.fromEntries(fates) } : undefined;
}

/** From a look at each member. */
export function lossIn(run: Run, looks: Look[]): Loss | undefined {
  const fateOf = (look: Look): Fate => {
    if (look.data === 'unknown') return Object.hasOwn(run.config.hosts, look.name) ? 'silent' : 'dropped';
    if (look.data === 'none') return 'empty';
    return dataFault(look) ? 'damaged' : 'whole';
  };
  return lossOf(looks.map((look) => [look.name, fateOf(look)]));
}

/** From the facts alone. A broker whose host does not answer may still run: one that takes clients has a majority. */
export async function brokerLoss(run: Run): Promise<Loss | undefined> {
  if (!run.config.rabbitmq || !manages(run.config, 'nomad')) return undefined;
  const isOpen = (name: string): boolean => run.stack.hosts.some((host) => host.name === name);
  const loss = lossOf(
    await run.onEach(recordedBrokers(run), async (name) => [
      name,
      isOpen(name) ? FATES[(await dataOn(run, name, BROKER_STORE)).state] : fateFromAfar(run, name),
    ]),
  );
  if (!loss || withFate(loss, 'silent', 'dropped').length === 0) return loss;
  const serving = await run.onEach(withFate(loss, 'whole').filter(isOpen), (name) => takesClients(run, name));
  return serving.some(Boolean) ? undefined : loss;
}
