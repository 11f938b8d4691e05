// Whether too few brokers have their data to go on.
import { manages } from '../../../config/rule.ts';
import { dataOn } from '../../../engine/membership/disk.ts';
import { type Loss, withFate } from '../../../engine/membership/fates.ts';
import { fateFromAfar } from '../../../engine/membership/loss.ts';
import type { Run } from '../../../engine/run.ts';
import { BROKER_STORE, recordBrokers, recordedBrokers } from '../known-brokers.ts';
import { lossOf } from './cluster-rules.ts';
import { takesClients } from '../control.ts';

const FATES = { none: 'empty', partial: 'damaged', whole: 'whole' } as const;

/** After a purge, the first broker of the next cluster would else look like the last survivor of this one. */
export async function forgetIfAllEmpty(run: Run): Promise<void> {
  const states = await run.onEach(recordedBrokers(run), async (name) =>
    run.stack.hosts.some((host) => host.name === name) ? (await dataOn(run, name, BROKER_STORE)).state : undefined,
  );
  if (states.length > 0 && states.every((state) => state === 'none')) recordBrokers(run, []);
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
