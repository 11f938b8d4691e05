// Waits for the brokers, mending what shows meanwhile, and no longer than there is hope.
import { setTimeout as sleep } from 'node:timers/promises';
import { waitFor } from '../../../async.ts';
import type { Cause } from '../../../engine/diagnosis/rules.ts';
import { Hopeless, unlessHopeless } from '../../../engine/diagnosis/watch.ts';
import type { Change } from '../../../engine/resources.ts';
import type { Run } from '../../../engine/run.ts';
import { Unavailable } from '../../../errors.ts';
import { listed } from '../../../text/words.ts';
import { replaceIfUnheardOf, reschedule, whyNoBroker } from '../job/allocations.ts';
import { requireOpenNodes } from '../job/closed-nodes.ts';
import { takesClients } from './look.ts';
import { mendBrokers } from './mend.ts';

/** To pull an image, to start and to catch up. */
const SETTLE_SECONDS = 600;
/** A look starts Erlang on each host, and so takes processor time from a broker that is starting. */
const LOOK_SECONDS = 4;
const STARTING_LOOK_SECONDS = 15;
const STARTING = ['broker.starting', 'broker.waiting'];
/** Nomad tries again every few seconds, and brokers find each other as soon. What lasts this long will stay. */
const LASTING_SECONDS = 60;
const FINAL = ['service.failing', 'broker.unplaced', 'broker.drained', 'broker.cut-off'];

/** Has Nomad try again where no broker runs, and adds what it says. */
async function withNomadsWord(run: Run, cause: Cause): Promise<Cause> {
  if (cause.id !== 'service.stopped') return cause;
  await requireOpenNodes(run, [cause.host ?? '']);
  await reschedule(run);
  await replaceIfUnheardOf(run, cause.host);
  const why = await whyNoBroker(run, cause.host);
  const cure = 'Fix what that names, then run again.';
  return why ? { ...cause, id: 'broker.unplaced', message: `${cause.host}: ${why}`, cure } : cause;
}

/** One that is cut off from another that is on its way has no fault of its own. */
function finalAmong(causes: Cause[]): Cause[] {
  const final = causes.filter(({ id }) => FINAL.includes(id));
  return final.length === causes.length ? final : final.filter(({ id }) => id !== 'broker.cut-off');
}

/** While brokers only start, their ports are watched instead, which also ends the wait sooner. */
async function untilNextLook(run: Run, causes: Cause[]): Promise<void> {
  const isOpen = (): Promise<boolean[]> => run.onEach(causes, ({ host = '' }) => takesClients(run, host));
  const onlyStart = causes.every(({ id }) => STARTING.includes(id)) && !(await isOpen()).every(Boolean);
  if (!onlyStart) return sleep(LOOK_SECONDS * 1000);
  const end = Date.now() + STARTING_LOOK_SECONDS * 1000;
  do await sleep(1000);
  while (Date.now() < end && !(await isOpen()).every(Boolean));
}

/** Until every broker whose host answers takes clients. What it mends is added to `made`. */
export async function settleBrokers(run: Run, hosts: string[], made: Change[] = []): Promise<void> {
  let since = new Map<string, number>();
  const keyOf = ({ id, host }: Cause): string => `${id} ${host}`;
  const firstSeen = (cause: Cause): number => since.get(keyOf(cause)) ?? Date.now();
  async function isSettled(): Promise<boolean> {
    const causes = await run.onEach(await mendBrokers(run, hosts, made), (cause) => withNomadsWord(run, cause));
    if (causes.length === 0) return true;
    const final = finalAmong(causes);
    since = new Map(final.map((cause) => [keyOf(cause), firstSeen(cause)]));
    const lasting = final.filter((cause) => Date.now() - firstSeen(cause) > LASTING_SECONDS * 1000);
    if (lasting.length > 0) throw new Hopeless(lasting);
    run.progress.step('rabbitmq', `RabbitMQ: waiting for ${listed(causes.map(({ host = '' }) => host))}`);
    await untilNextLook(run, causes);
    throw new Unavailable(causes.map(({ message }) => message).join(' '), causes[0]?.cure);
  }
  const watched = run.components.filter(({ name }) => name === 'nomad' || name === 'rabbitmq');
  await unlessHopeless(run, watched, () => waitFor('every broker to take clients', SETTLE_SECONDS, isSettled));
}
