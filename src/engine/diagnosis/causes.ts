// Looks at the hosts for why checks fail, or why a wait cannot end well.
import { setTimeout as sleep } from 'node:timers/promises';
import { NEEDS, withNeeds } from '../../config/needs.ts';
import { manages } from '../../config/rule.ts';
import { Failure, Unreachable } from '../../errors.ts';
import { parseSurvey, surveyFunctions } from '../../host/survey.ts';
import { sameAddress } from '../../net/address.ts';
import { call } from '../compile.ts';
import type { Component } from '../component.ts';
import { type Cause, wordsOf } from '../loop/decision.ts';
import { dataOn, serviceOn } from '../membership/disk.ts';
import { describeLoss, type Loss } from '../membership/fates.ts';
import { lostQuorums } from '../membership/loss.ts';
import { damageOn } from '../membership/trial.ts';
import { stillUnreachable } from '../preflight/index.ts';
import { redact } from '../redact.ts';
import { addressKey, type Run } from '../run.ts';
import type { Host } from '../stack.ts';
import { causesOn, type HostSeen, rootCauses, type ServiceSeen } from './rules.ts';

function servicesOn(run: Run, components: Component[], host: Host, triesData: boolean): Promise<ServiceSeen[]> {
  const services = components.flatMap(({ name: component, members }) => {
    const { rosters = [], services: more } = members ?? {};
    const own = manages(run.config, component)
      ? rosters.filter((roster) => roster.hosts(run.stack).includes(host))
      : [];
    const names = new Set([...(more?.(run.stack, host) ?? []), ...own.map(({ service }) => service)]);
    return [...names].map((name) => ({ component, name, kinds: own.filter(({ service }) => service === name) }));
  });
  return Promise.all(
    services.map(async ({ component, name, kinds }) => {
      const state = await serviceOn(run, host.name, name, kinds[0]?.port);
      const data = await Promise.all(kinds.map(async ({ store }) => (await dataOn(run, host.name, store)).state));
      const tried = triesData && state.isFailing ? kinds : [];
      const damages = await Promise.all(tried.map((roster) => damageOn(run, roster, host.name)));
      return { component, name, ...state, data, damage: damages.find(Boolean)?.words };
    }),
  );
}

async function look(run: Run, components: Component[], host: Host, triesData: boolean): Promise<HostSeen> {
  const connection = await run.connection(host.name);
  const folders = components.flatMap(({ requires }) => Object.keys(requires?.(run.stack, host)?.disk ?? {}));
  const room = await connection.run(
    `${surveyFunctions(run.stack.render)}\n${call('print_room', ...folders)}\ncat /proc/meminfo`,
  );
  const disks = [...(parseSurvey(room)?.disks.values() ?? [])];
  const services = await servicesOn(run, components, host, triesData);
  const { clusters, clockSkew } = connection.live;
  return {
    name: host.name,
    hasRecords: run.hasChanged || clusters.length > 0 || !services.some(({ data }) => data.length > 0),
    clockSkew,
    availableMiB: Math.floor(Number(/^MemAvailable: +(\d+)/m.exec(room)?.[1] ?? Infinity) / 1024),
    disks: [...new Map(disks.map((disk) => [disk.mount, disk])).values()],
    services,
  };
}

/** A look that fails finds nothing. The checks say why it failed. */
export function orNothing<T>(looking: Promise<T[]> | undefined): Promise<T[]> {
  return (looking ?? Promise.resolve([])).catch((error: unknown) =>
    error instanceof Failure ? [] : Promise.reject(error),
  );
}

/** What the hosts' disks, memory, clocks and services show. */
async function hostCauses(run: Run, components: Component[], { triesData = true } = {}): Promise<Cause[]> {
  const found = await run.onEach(run.stack.hosts, (host) =>
    orNothing(look(run, components, host, triesData).then(causesOn)),
  );
  return found.flat();
}

function lossCause(loss: Loss): Cause {
  return { id: 'quorum.lost', component: loss.component, ...describeLoss(loss) };
}

function awayCauses(run: Run): Cause[] {
  const unreachable = [...run.unreachable].map(([host, failure]) => {
    const gone = `Switch it on, or reconnect it. Only if it is gone for good, run \`warrenctl remove ${host}\`.`;
    return {
      id: 'host.unreachable',
      host,
      message: failure.message,
      cure: failure instanceof Unreachable ? `${failure.cure ?? ''} ${gone}`.trim() : (failure.cure ?? ''),
    };
  });
  const moved = run.stack.hosts.flatMap(({ name: host, address }) => {
    const former = run.state.get(addressKey(host));
    const message = `${host}: its address is now ${address}, and the cluster knows it as ${former}.`;
    return former && !sameAddress(former, address)
      ? [{ id: 'host.moved', host, message, cure: 'Run `warrenctl apply`.' }]
      : [];
  });
  return [...unreachable, ...moved];
}

async function networkCauses(run: Run, components: Component[]): Promise<Cause[]> {
  const closed = await orNothing(stillUnreachable(run, ...components));
  if (closed.length === 0) return [];
  const [message, cure] = wordsOf(closed.map((each) => ({ ...each, message: `${each.host}: ${each.message}` })));
  return [{ id: 'network.blocked', message, cure }];
}

/** Why the checks of these components fail, the deepest cause first. */
export async function findCauses(run: Run, asked: Component[], losses: Loss[]): Promise<Cause[]> {
  const own = asked.map(({ name }) => name);
  const names = withNeeds(own, NEEDS);
  const components = run.components.filter(({ name }) => names.includes(name) && run.config[name]);
  const [onHosts, deeper] = await Promise.all([
    hostCauses(run, components),
    Promise.all(components.map(({ members }) => orNothing(members?.causes?.(run)))),
  ]);
  const plain = [...awayCauses(run), ...onHosts];
  // With a quorum lost, the cure for one host would be the wrong one.
  const isCounted = (host = ''): boolean => losses.some(({ fates }) => Object.hasOwn(fates, host));
  const beneath = plain.filter(({ id, host }) => /^(disk|memory|clock)\./.test(id) || !isCounted(host));
  const blocked = losses.length + plain.length === 0 ? await networkCauses(run, components) : [];
  const causes = [
    ...losses.map(lossCause),
    ...beneath,
    ...blocked,
    ...(losses.length + blocked.length > 0 ? [] : deeper.flat()),
  ];
  return rootCauses(causes).map((cause) => ({ ...cause, message: redact(run.state, cause.message) }));
}

/** Most waits are over before the first look. */
const LOOK_SECONDS = 10;
/** What no further waiting mends. */
const HOPELESS = /^(disk\.|memory\.killed|service\.|quorum\.)/;

async function hopeless(run: Run, components: Component[]): Promise<Cause[]> {
  const names = components.map(({ name }) => name);
  const [losses, causes] = await Promise.all([
    orNothing(lostQuorums(run, names)),
    hostCauses(run, components, { triesData: false }),
  ]);
  return [...losses.map(lossCause), ...causes].filter(({ id }) => HOPELESS.test(id));
}

/** The causes that two looks in a row have shown, since one may catch a service as it restarts. */
async function watch(run: Run, components: Component[], signal: AbortSignal): Promise<Cause[]> {
  let before: Cause[] = [];
  for (;;) {
    await sleep((before.length > 0 ? 2 : LOOK_SECONDS) * 1000, undefined, { signal });
    const now = await hopeless(run, components);
    const lasting = now.filter((cause) =>
      before.some(({ id, host, component }) => id === cause.id && host === cause.host && component === cause.component),
    );
    if (lasting.length > 0) return lasting;
    before = now;
  }
}

/** A wait was given up for these causes. */
export class Hopeless extends Failure {
  constructor(causes: Cause[]) {
    super(...wordsOf(causes));
  }
}

/** Does the work. Its waits throw `Hopeless` once one of these components shows a cause that waiting does not mend. */
export async function unlessHopeless<T>(run: Run, components: Component[], work: () => Promise<T>): Promise<T> {
  if (components.length === 0) return work();
  const [done, doomed] = [new AbortController(), new AbortController()];
  // The watch ends by being aborted, and one that fails leaves the wait its own deadline.
  watch(run, components, done.signal).then(
    (causes) => doomed.abort(new Hopeless(causes)),
    () => {},
  );
  return run.givingUpOn(doomed.signal, work).finally(() => done.abort());
}
