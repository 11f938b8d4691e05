// RabbitMQ's own procedure for a lost majority: one broker goes on alone, and the others join it anew.
import { ifAvailable } from '../../async.ts';
import { manages } from '../../config/rule.ts';
import { call } from '../../engine/compile.ts';
import { asideName, dataOn, onHost, patternsOf } from '../../engine/membership/disk.ts';
import { type Loss, QuorumLost, recoveryChanges, withFate } from '../../engine/membership/fates.ts';
import { fateFromAfar, lostQuorums } from '../../engine/membership/loss.ts';
import type { Membership, RecoveryStep } from '../../engine/membership/roster.ts';
import type { Run } from '../../engine/run.ts';
import { Unavailable } from '../../errors.ts';
import { listed, some } from '../../text/words.ts';
import { nomadOf } from '../nomad/client.ts';
import { BROKER_DATA } from '../nomad/names.ts';
import { erlangName } from './cluster/management.ts';
import { unpinBrokers } from './rollout/removal.ts';
import { evaluate, forgetNode, onBrokerHost, takesClients } from './control.ts';
import { hostsOf, readJob } from './job/read.ts';
import { BROKER_STORE, recordBrokers, recordedBrokers } from './known-brokers.ts';
import { JOB } from './names.ts';
import { brokerHosts } from './requirements.ts';
import { findCluster, type Look, lossAmong, lossOf } from './mend/cluster-rules.ts';
import { readKey, writeKey } from './mend/key.ts';
import { setAside, settleBrokers, treat } from './mend/mend.ts';
import { decideBrokers } from './mend/rules.ts';
import { brokerCauses, surveyBrokers, withStakes } from './mend/survey.ts';

const FATES = { none: 'empty', partial: 'damaged', whole: 'whole' } as const;

/** From the facts alone. A broker whose host does not answer may still run: one that takes clients has a majority. */
async function brokerLoss(run: Run): Promise<Loss | undefined> {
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

async function withMostData(run: Run, hosts: string[]): Promise<string | undefined> {
  const sizes = await run.onEach(hosts, async (name) => ({
    name,
    size: Number.parseInt(await onHost(run, name, [`du -sk ${BROKER_DATA}/mnesia 2>/dev/null || :`])) || 0,
  }));
  return sizes.toSorted((a, b) => b.size - a.size)[0]?.name;
}

/** Khepri can be told while it waits. Mnesia has to start again, with a file that tells it not to wait. */
async function startAlone(run: Run, host: string): Promise<void> {
  let isForced = false;
  async function look(): Promise<void> {
    const { isRunning, usesMnesia } = await evaluate(run, host, 'metadata-alone').catch((error: unknown) =>
      ifAvailable(nomadOf(run).reschedule(JOB)).then(() => Promise.reject(error)),
    );
    if (isRunning) return;
    if (usesMnesia && !isForced) await onBrokerHost(run, host, ['kill_broker', 'force_boot']);
    isForced ||= usesMnesia;
    throw new Unavailable('It has yet to start.');
  }
  await run.waitFor(`the broker on ${host} to run by itself`, look, { limit: 'long' });
}

/** Until the key is written the others wait, and the quorum still counts as lost, so all of this can be done again. */
async function recoveryFrom(run: Run, loss: Loss, looks: Look[]): Promise<RecoveryStep> {
  const survivor = await withMostData(run, withFate(loss, 'whole'));
  if (!survivor) throw new QuorumLost([loss]);
  const others = looks.filter(({ name }) => name !== survivor);
  const aside = asideName();
  const place = { kind: 'broker', folder: BROKER_DATA, aside };
  const changes = recoveryChanges(loss, place, {
    survivors: [survivor],
    rebuilt: others.filter(({ data }) => data === 'whole' || data === 'partial').map(({ name }) => name),
    outcome: `; a queue that has no replica on ${survivor} is lost, and so is a message that only ${listed(others.map(({ name }) => name))} had`,
  });
  const perform = async (): Promise<void> => {
    const nodes = looks.map(({ node }) => node);
    await writeKey(run, nodes);
    await onBrokerHost(run, survivor, [call('copy_aside', aside)]);
    await run.onEach(
      others.filter(({ data }) => data !== 'unknown'),
      ({ name }) => setAside(run, name, aside),
    );
    await startAlone(run, survivor);
    await run.waitFor(`the queues to go on from ${survivor}`, async () => {
      const failed = await evaluate(run, survivor, 'queues-alone');
      if (failed.length > 0) throw new Unavailable(`These do not: ${some(failed)}.`);
    });
    run.progress.step('rabbitmq', 'RabbitMQ: forgetting the others');
    const own = erlangName(run, { name: survivor });
    const { members, running } = await evaluate(run, survivor, 'view');
    // One that runs was no member any more, and has joined anew since its data was set aside.
    const former = [...new Set([...members, ...nodes])].filter((node) => node !== own && !running.includes(node));
    for (const node of former) await forgetNode(run, survivor, node);
    await writeKey(run, [own]);
    recordBrokers(run, [survivor]);
  };
  return { changes, perform };
}

export const brokerMembership: Membership = {
  dataFiles: patternsOf(BROKER_STORE),
  causes: brokerCauses,
  loss: brokerLoss,
  async recover(run) {
    if (!run.config.rabbitmq || !manages(run.config, 'nomad')) return [];
    const recorded = recordedBrokers(run);
    const hosts = recorded.length > 0 ? recorded : await brokerHosts(run);
    // A Consul without a quorum would take seconds to say so.
    const hasConsul = (await lostQuorums(run, ['consul'])).length === 0;
    const seen = await surveyBrokers(run, hosts, hasConsul ? await ifAvailable(readKey(run)) : undefined);
    const loss = findCluster(seen.looks, seen.recorded) ? undefined : lossAmong(seen.looks);
    if (loss) return [await recoveryFrom(run, loss, seen.looks)];
    return decideBrokers(await withStakes(run, seen))
      .refusals.flatMap(({ withheld }) => withheld ?? [])
      .map((step) => ({ changes: step.changes, perform: () => treat(run, step, seen, { mayLose: true }) }));
  },
  async forget(run, gone) {
    if (!manages(run.config, 'nomad')) return;
    const staying = hostsOf(await readJob(run)).filter((name) => !gone.includes(name));
    if (staying.length === 0) return;
    const [first = ''] = staying;
    await settleBrokers(run, staying);
    for (const name of gone) await forgetNode(run, first, erlangName(run, { name }));
    await unpinBrokers(run, gone);
    recordBrokers(run, staying);
  },
};
