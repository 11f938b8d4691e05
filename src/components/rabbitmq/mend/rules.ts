// What each broker needs, and why it does not serve. Each rule is a function of what was observed.
import {
  type Cause,
  decideBy,
  type Decision,
  type Finding,
  type Rules,
  type Step,
  together,
} from '../../../engine/loop/decision.ts';
import { describeLoss } from '../../../engine/membership/fates.ts';
import { quorumOf } from '../../../engine/quorum-rules.ts';
import { listed } from '../../../text/words.ts';
import { BROKER_DATA } from '../../nomad/names.ts';
import {
  type Cluster,
  dataFault,
  findCluster,
  firstToStart,
  isOld,
  type Look,
  lossAmong,
  type Rebuild,
  runs,
  type Stakes,
  weigh,
} from './cluster-rules.ts';

/** Nomad tries again every few seconds, and brokers find each other as soon. What lasts this long will stay. */
const LASTING_SECONDS = 60;
/** A client reports an allocation as soon as it has it, and asks again after 30 s where it was refused. */
const REPORT_SECONDS = 45;
const APPLY = 'Run `warrenctl apply`.';
const WAIT = 'Wait for it to start, or run `warrenctl apply`.';

/** The causes that no step mends, and that a wait therefore gives up on, with their cures. */
const FINAL: Record<string, string> = {
  'service.failing': `Fix what that names, and Nomad tries again by itself. If it names the broker's data, move ${BROKER_DATA}/mnesia aside on that host. ${APPLY}`,
  'broker.unplaced': 'Fix what that names, then run again.',
  'broker.drained': 'Run `rabbitmq-upgrade revive` in it.',
  'broker.cut-off': 'Bring those back, or open ports 4369 and 25672 between the brokers.',
};

/** What Nomad says of a host on which no broker runs. */
export interface Placement {
  /** Its node is drained or ineligible. */
  closed?: Cause;
  /** Why none is on its way. */
  why?: string;
  /** The id of an allocation that its client has not reported on. */
  unreported?: string;
}

export interface Brokers {
  looks: Look[];
  /** The members in Consul, by Erlang's names. */
  recorded?: string[];
  /** Their hosts in the state, as they were when the cluster was last whole. */
  known: string[];
  /** By host, where they have been asked for. */
  stakes: Record<string, Stakes>;
  placements: Record<string, Placement>;
}

export type BrokerStep = Step &
  (
    | { do: 'reset' | 'reschedule' }
    | { do: 'start' | 'restart'; host: string }
    | { do: 'replace'; allocation: string }
    | ({ do: 'rebuild'; host: string; node: string; cluster: Cluster } & Rebuild)
  );

interface Case extends Look {
  seen: Brokers;
  /** The right cluster, where there is one and this broker does not run in it. */
  cluster?: Cluster;
  isListed: boolean;
  /** Its own list of members lacks that cluster's. */
  isApart: boolean;
  /** It has data, and has had time to start. */
  isOverdue: boolean;
  fault?: string;
}

function because({ name: host }: Look, id: string, what: string, cure = FINAL[id] ?? APPLY): Finding<BrokerStep> {
  const cause: Cause = { id, host, component: 'rabbitmq', message: `${host}: ${what.replace(/\.$/, '')}.`, cure };
  return { cause, refusal: id in FINAL ? { ...cause, afterSeconds: LASTING_SECONDS } : undefined };
}

function stuck(look: Look, why: string): Finding<BrokerStep> {
  return because(look, 'broker.stuck', `the broker is stuck: ${why}`);
}

function rebuild(broker: Case, how: Rebuild, found = stuck(broker, how.why)): Finding<BrokerStep> {
  const { name: host, node, cluster, seen } = broker;
  if (!cluster) return found;
  const { changes, risk } = weigh(cluster, broker, how, seen.stakes[host]);
  const id = `${how.isEmpty ? 'forget' : 'rebuild'} ${host}`;
  const step: BrokerStep = { id, host, changes, do: 'rebuild', node, cluster, ...how };
  return { ...found, ...(risk ? { refusal: { host, ...risk, withheld: step } } : { steps: [step] }) };
}

function restart(look: Look, why: string): Finding<BrokerStep> {
  const { name: host } = look;
  const changes = [{ target: host, action: 'restart', kind: 'broker', name: host, note: why }];
  return { ...stuck(look, why), steps: [{ id: `restart ${host}`, host, changes, do: 'restart' }] };
}

function dataGone(look: Look): Finding<BrokerStep> {
  return because(look, 'data.missing', `${look.data === 'none' ? 'the' : 'part of the'} data of the broker is gone`);
}

const BROKER_RULES: Rules<Case, BrokerStep> = {
  'it runs in another cluster'(broker) {
    if (!broker.cluster || !broker.isApart || !runs(broker)) return false;
    const others = listed(broker.cluster.side.map(({ name }) => name).toSorted());
    const cause = because(broker, 'cluster.split', `its broker is in another cluster than ${others}`);
    return rebuild(broker, { why: 'it is in another cluster', isSplit: true }, cause);
  },

  'its data is damaged'(broker) {
    if (broker.damage === undefined) return false;
    const cause = because(broker, 'data.damaged', `the broker cannot read its data: ${broker.damage}`);
    return rebuild(broker, { why: `its data is damaged: ${broker.damage}` }, cause);
  },

  'it has started without all its data': (broker) =>
    broker.fault !== undefined && rebuild(broker, { why: broker.fault }, dataGone(broker)),

  'it is listed, and has no data': (broker) =>
    broker.isListed &&
    broker.data === 'none' &&
    rebuild(broker, { why: 'its data is gone', isEmpty: true }, dataGone(broker)),

  'its tables clash with those of the cluster': (broker) =>
    broker.isListed && broker.clashes && rebuild(broker, { why: 'Mnesia refuses its tables' }),

  'Mnesia keeps it apart': (broker) =>
    broker.isListed &&
    broker.view?.parted.some((node) => node === broker.cluster?.side[0].node) &&
    restart(broker, 'it has stayed apart since a partition'),

  'the cluster has dropped it': (broker) =>
    broker.isOverdue &&
    !broker.isListed &&
    (broker.isAlive || broker.failure !== undefined) &&
    rebuild(broker, { why: 'the cluster no longer lists it', isUnproven: !broker.seen.recorded }),

  'it has forgotten its cluster': (broker) =>
    broker.isOverdue && broker.isListed && broker.isApart && rebuild(broker, { why: 'it has forgotten its cluster' }),

  'it hangs': (broker) => broker.isOverdue && broker.isAlive && !broker.view && restart(broker, 'it does not answer'),

  'it keeps failing': (broker) =>
    broker.failure !== undefined && because(broker, 'service.failing', `the broker keeps failing: ${broker.failure}`),

  'its Nomad node is closed'({ name, seen }) {
    const cause = seen.placements[name]?.closed;
    return cause && { cause, refusal: cause };
  },

  'it does not run'(broker) {
    if (broker.age !== undefined) return false;
    const { name: host } = broker;
    const placement = broker.seen.placements[host];
    const { why, unreported: allocation } = placement ?? {};
    // Else one that has only just failed would wait out its delay.
    const steps: BrokerStep[] = placement ? [{ id: `reschedule ${host}`, host, changes: [], do: 'reschedule' }] : [];
    // A client that was restarted at a bad moment never reports on an allocation, and Nomad would wait for it for good.
    if (allocation)
      steps.push({ id: `replace ${host}`, host, changes: [], afterSeconds: REPORT_SECONDS, do: 'replace', allocation });
    return { steps, ...because(broker, why ? 'broker.unplaced' : 'service.stopped', why ?? 'no broker runs') };
  },

  'it is drained': (broker) =>
    broker.view?.isDrained && because(broker, 'broker.drained', 'the broker is in maintenance mode'),

  'it is cut off'(broker) {
    const { members = [], reached = [] } = broker.view ?? {};
    if (members.length === 0 || reached.length >= quorumOf(members.length)) return false;
    const others = broker.seen.looks.filter(({ node }) => members.includes(node) && !reached.includes(node));
    return because(broker, 'broker.cut-off', `the broker is cut off from ${listed(others.map(({ name }) => name))}`);
  },

  'it waits for its cluster': (broker) =>
    broker.data === 'none' &&
    !broker.isAlive &&
    because(broker, 'broker.waiting', 'the broker has no data, and waits for its cluster'),

  'it is starting': (broker) => because(broker, 'broker.starting', 'the broker takes no clients yet', WAIT),
};

const CLUSTER_RULES: Rules<Brokers & { members: Look[]; cluster?: Cluster }, BrokerStep> = {
  'nothing is left of the cluster'({ looks, recorded }) {
    if (!recorded || !looks.every(({ data, isAlive }) => data === 'none' && !isAlive)) return false;
    const note = 'no broker has data, so they start a new, empty cluster';
    const changes = [
      { target: 'rabbitmq', action: 'reset', kind: 'RabbitMQ', name: 'members', note, irreversible: true },
    ];
    return { steps: [{ id: 'reset', changes, do: 'reset' }] };
  },

  'the majority is lost'({ members, cluster }) {
    const loss = cluster ? undefined : lossAmong(members);
    return loss && { refusal: describeLoss(loss) };
  },

  'Mnesia waits for a broker whose data is gone'({ members }) {
    const host = firstToStart(members)?.name;
    if (!host) return false;
    const changes = [
      { target: host, action: 'start', kind: 'broker', name: host, note: 'it waits for a broker whose data is gone' },
    ];
    return { steps: [{ id: `start ${host}`, host, changes, do: 'start' }] };
  },
};

function caseOf(seen: Brokers, look: Look, found: Cluster | undefined): Case {
  const { node, data, view, failure } = look;
  const cluster = found?.side.includes(look) ? undefined : found;
  const first = cluster?.side[0];
  return {
    ...look,
    seen,
    cluster,
    isListed: cluster?.members.includes(node) ?? false,
    isApart: first !== undefined && view !== undefined && view.members.length > 0 && !view.members.includes(first.node),
    isOverdue: cluster !== undefined && data !== 'none' && (isOld(look) || failure !== undefined),
    fault: dataFault(look, first?.view?.running.includes(node)),
  };
}

/** A host that does not answer has a cause of its own, and its broker is left alone. */
export function decideBrokers(seen: Brokers): Decision<BrokerStep> {
  const { looks, recorded, known } = seen;
  const cluster = findCluster(looks, recorded);
  const members = looks.filter(({ name, node }) => recorded?.includes(node) ?? known.includes(name));
  const down = looks.filter((look) => look.data !== 'unknown' && !(look.serves && cluster?.side.includes(look)));
  const cases = down.map((look) => caseOf(seen, look, cluster));
  const own = decideBy(BROKER_RULES, cases);
  // One that is cut off from another that is on its way has no fault of its own.
  const refusals = own.refusals.filter(({ id }) => id !== 'broker.cut-off' || own.refusals.length === cases.length);
  return together(decideBy(CLUSTER_RULES, [{ ...seen, members, cluster }]), { ...own, refusals });
}
