import { isIP } from 'node:net';
import { joinParts } from '../../host/library.ts';
import { anyAddress, sameAddress } from '../../net/address.ts';
import { sh } from '../../text/escape.ts';
import { call } from '../compile.ts';
import { ufwRule } from '../firewall.ts';
import { readListeners } from '../listeners.ts';
import type { Obstacle } from '../obstacles.ts';
import { type Port, type Protocol, runs } from '../requirements.ts';
import { addressKey, type Run } from '../run.ts';
import { type Member, namesOf } from '../stack.ts';
import { holdersOf, type Subject } from './host-rules.ts';

/** One host's need of one port on another. */
interface Path {
  source: Member;
  target: Subject;
  port: Port;
  protocol: Protocol;
  /** Its own program listens there already. */
  isServed: boolean;
  /** The service that the port is for, once that is installed. */
  service?: string;
}

interface FailedPath extends Path {
  outcome: 'silent' | 'refused';
}

/** A port that is for every host is tried from the servers and this many others, so that the work grows as the hosts do. */
const MOST_NEIGHBOURS = 8;
const MOST_RULES = 12;

const keyOf = ({ protocol, target, port }: Path): string => `${protocol}/${target.host.address}/${port.number}`;
const bindingOf = ({ protocol, port }: Path): string => `${protocol}/${port.number}`;

function sourcesFor({ host }: Subject, { from }: Port, reached: Set<string>): Member[] {
  const own = from.findIndex(({ name }) => name === host.name);
  const others = [...from.slice(own + 1), ...from.slice(0, Math.max(own, 0))].filter(({ name }) => reached.has(name));
  const isServer = ({ roles }: Member): boolean => roles.includes('server');
  return others.filter((member, index) => index < MOST_NEIGHBOURS || isServer(member) || isServer(host));
}

function pathsTo(target: Subject, reached: Set<string>): Path[] {
  const tenants = target.tenants.filter(({ isChanging, opensPorts }) => isChanging && !opensPorts);
  return tenants.flatMap((tenant) =>
    tenant.ports.flatMap((port) =>
      port.protocols.flatMap((protocol) => {
        const holders = holdersOf(target, { ...port, protocols: [protocol] });
        const isServed = holders.some((listener) => runs(tenant, listener));
        // Nothing is sent to another's program, and an agent does not answer a datagram that lacks its key.
        if (holders.length > 0 && (!isServed || protocol === 'udp')) return [];
        const service = tenant.isNew ? undefined : tenant.component;
        return sourcesFor(target, port, reached).map((source) => ({
          source,
          target,
          port,
          protocol,
          isServed,
          service,
        }));
      }),
    ),
  );
}

function cureFor({ host, survey }: Subject, blocked: Path[]): string {
  const sources = [...new Set(blocked.flatMap(({ port }) => port.from))].filter(({ name }) => name !== host.name);
  if (!survey.hasUfw) {
    const names =
      sources.length > MOST_RULES ? "the cluster's hosts" : sources.map(({ address }) => address).join(', ');
    return `Allow those ports from ${names} in the firewall of ${host.name}, and in any security group between them.`;
  }
  const rules = sources.flatMap((source) =>
    (['tcp', 'udp'] as const).flatMap((protocol) => {
      const own = blocked.filter((path) => path.protocol === protocol && path.port.from.includes(source));
      const numbers = own.map(({ port }) => port.number);
      return numbers.length > 0 ? [`  ufw ${ufwRule(protocol, numbers, source.address)}`] : [];
    }),
  );
  return [
    `ufw is on. Set \`firewall: ufw\` in the configuration, or run this on ${host.name}. A rule that denies them must go first.`,
    ...rules.slice(0, MOST_RULES),
    ...(rules.length > MOST_RULES ? ['  and the same for the other hosts'] : []),
  ].join('\n');
}

function obstaclesOf(target: Subject, blocked: Path[]): Obstacle[] {
  const portsFrom = (source: Member): string =>
    blocked
      .filter((path) => path.source === source)
      .map(({ port, protocol }) => `${port.number}/${protocol}`)
      .join(', ');
  const sources = [...new Set(blocked.map(({ source }) => source))];
  return [...new Set(sources.map(portsFrom))].map((ports) => {
    const names = sources.filter((source) => portsFrom(source) === ports).map(({ name }) => name);
    const message = `${names.join(', ')} cannot reach it at ${target.host.address} on ${ports}.`;
    return { id: 'port.unreachable', host: target.host.name, message, cure: cureFor(target, blocked) };
  });
}

async function probeOn(run: Run, name: string, ...words: [string, ...string[]]): Promise<string> {
  const { render } = run.stack;
  const functions = `probe=${sh(render('host/probe.pl'))}\n${joinParts(render, 'host', ['probe'])}`;
  return run.sh(name, `${functions}\n${call(...words)}`);
}

/** Tries each `PROTOCOL/ADDRESS/PORT` from a host, and gives a line for it that ends in open, refused or silent. */
function tryPorts(run: Run, name: string, targets: string[]): Promise<string> {
  return probeOn(run, name, 'try_ports', ...targets);
}

/** The failures that were a firewall's. A program that has ended since the survey, as one in a crash loop does, explains its own refusal. */
async function firewalled(run: Run, target: Subject, failed: FailedPath[]): Promise<Path[]> {
  const isInDoubt = ({ isServed, outcome }: FailedPath): boolean => isServed && outcome === 'refused';
  if (!failed.some(isInDoubt)) return failed;
  const now = { ...target, survey: { ...target.survey, listeners: await readListeners(run, target.host.name) } };
  return failed.filter((path) => {
    const pidsOf = (subject: Subject): string[] =>
      holdersOf(subject, { ...path.port, protocols: [path.protocol] }).map(({ pid }) => pid);
    return !isInDoubt(path) || pidsOf(now).some((pid) => pidsOf(target).includes(pid));
  });
}

/** The ports that hosts need on each other and cannot reach. Where a program is yet to come, a stand-in listens meanwhile. */
export async function unreachablePorts(run: Run, subjects: Subject[]): Promise<Obstacle[]> {
  const { hosts } = run.stack;
  const reached = new Set(namesOf(hosts));
  const paths = subjects.filter(({ host }) => isIP(host.address)).flatMap((target) => pathsTo(target, reached));
  if (paths.length === 0) return [];

  const listening = new Map<Subject, string>();
  const isHeard = (path: Path): boolean =>
    path.isServed || (listening.get(path.target)?.includes(`bound ${bindingOf(path)}\n`) ?? false);
  try {
    await run.onEach(subjects, async (target) => {
      const { name, address, interface: own } = target.host;
      const unserved = paths.filter((path) => path.target === target && !path.isServed);
      const bindings = new Set(unserved.map((path) => `${path.service ?? ''}/${bindingOf(path)}`));
      if (bindings.size > 0)
        listening.set(target, await probeOn(run, name, 'listen_on', own ? address : anyAddress(address), ...bindings));
    });
    const failed = await run.onEach(hosts, async ({ name }) => {
      const own = paths.filter((path) => path.source.name === name && (path.protocol === 'tcp' || isHeard(path)));
      const output = own.length > 0 ? await tryPorts(run, name, own.map(keyOf)) : '';
      const was = (path: Path, outcome: string): boolean => output.includes(`${keyOf(path)} ${outcome}\n`);
      return own.flatMap((path): FailedPath[] => {
        if (was(path, 'silent')) return [{ ...path, outcome: 'silent' }];
        // Where nothing listens, a refusal is the host's own, and shows that the packets arrive.
        return was(path, 'refused') && isHeard(path) ? [{ ...path, outcome: 'refused' }] : [];
      });
    });
    const obstacles = await run.onEach(subjects, async (target) => {
      const own = failed.flat().filter((path) => path.target === target);
      return obstaclesOf(target, await firewalled(run, target, own));
    });
    return obstacles.flat();
  } finally {
    await run.onEach([...listening], async ([{ host }, output]) => {
      const pid = /^pid (\d+)$/m.exec(output)?.[1];
      if (pid) await probeOn(run, host.name, 'stop_listening', pid);
    });
  }
}

/** The ports of the stack on which a host that SSH does not reach answers any of the run's. Silence proves nothing. */
export async function openPortsOf(run: Run, name: string): Promise<string[]> {
  const address = run.state.get(addressKey(name));
  // Another host may have been given its address.
  if (!address || run.stack.hosts.some((host) => sameAddress(host.address, address))) return [];
  const found = await run.onEach(run.stack.hosts, async (host) => {
    const ports = run.components.flatMap(({ requires }) => requires?.(run.stack, host)?.ports ?? []);
    const targets = ports.filter(({ scope }) => scope !== 'loopback').map(({ number }) => `tcp/${address}/${number}`);
    return [...(await tryPorts(run, host.name, targets)).matchAll(/\/(\d+) open$/gm)].map(([, port = '']) => port);
  });
  return [...new Set(found.flat())].sort();
}
