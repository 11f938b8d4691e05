import { randomUUID } from 'node:crypto';
import type { Check, Finding } from '../../engine/component.ts';
import type { Run } from '../../engine/run.ts';
import type { Connection } from '../../host/connection.ts';
import {
  agentFault,
  brokenHop,
  bypass,
  consulName,
  hopFault,
  lookUp,
  type Lookups,
  REAPPLY,
  resolverName,
} from './diagnose.ts';
import { CONTAINER_ADDRESS, DAEMON_JSON, LOOPBACK } from './names.ts';
import { ask, describe, type Reply } from './query.ts';
import { reverseZone } from './reverse.ts';
import type { Site } from './route.ts';

type Found = Promise<Finding | undefined>;

/** The first reply without records, of a server that is asked for the addresses and the ports of Consul's servers. */
async function unanswered(connection: Connection, site: Site, server: [string, number]): Promise<Reply | undefined> {
  const name = consulName(site);
  const [srv, a, aaaa] = await ask(connection, server, [name, 'SRV'], [name, 'A'], [name, 'AAAA']);
  return [srv, aaaa.values.length > 0 ? aaaa : a].find(({ values }) => values.length === 0);
}

async function probeConsul(connection: Connection, site: Site): Found {
  const reply = await unanswered(connection, site, [LOOPBACK, site.port]);
  return reply && { was: describe(reply), cure: agentFault(site, reply) ?? 'Check the health of its servers.' };
}

async function probeResolver(connection: Connection, site: Site, address = site.entry, name?: string): Found {
  const reply = await unanswered(connection, site, [address, 53]);
  return reply && { was: describe(reply), cure: await brokenHop(connection, site, name) };
}

async function probeLibc(connection: Connection, site: Site, lookups: Lookups): Found {
  const { consul } = lookups;
  const bypassed = bypass(site, lookups);
  if (bypassed) return { was: consul.length > 0 ? 'left to chance' : 'not found', cure: bypassed };
  if (consul.length > 0) return undefined;
  const {
    cure = `${resolverName(site)} answers over TCP. Check the hosts line of /etc/nsswitch.conf, and that no firewall drops UDP on loopback.`,
  } = (await probeResolver(connection, site)) ?? {};
  return { was: 'not found', cure };
}

/** A name that resolves proves the way upstream. On a host with none, so does a denial that the upstream gives too. */
async function probeOrdinary(connection: Connection, site: Site, { tried, resolving, upstreams }: Lookups): Found {
  if (resolving.length > 0) return undefined;
  const name = tried[0] ?? 'example.com';
  const [address, port = 53] = upstreams[0]?.split('@') ?? [];
  if (!address) return { was: 'without a server for them', cure: 'Set dns.upstreams.', warning: !site.probeName };
  // Behind a bare redirect it is the C library that goes on to the next server.
  const resolver = site.method === 'iptables' && site.entry === LOOPBACK ? address : site.entry;
  const [[upstream], [own]] = await Promise.all([
    ask(connection, [address, Number(port)], [name, 'A']),
    ask(connection, [resolver, 53], [name, 'A']),
  ]);
  const was = `${describe(own)} for ${name}`;
  if (!['NOERROR', 'NXDOMAIN'].includes(upstream.status)) {
    const cure = `The upstream server ${address} is itself ${upstream.status}. Check it, or set dns.upstreams.`;
    return { was, cure, warning: !site.probeName };
  }
  if (site.probeName && upstream.values.length === 0)
    return { was, cure: `The upstream server ${address} does not know it either. Check dns.probe_name.` };
  if (!site.probeName && own.status === upstream.status) return undefined;
  const cure = `The upstream server ${address} says ${describe(upstream)}, but ${resolverName(site)} is not forwarding to it. ${REAPPLY}`;
  return { was, cure: (await hopFault(connection, site)) ?? cure };
}

/** resolved hands ordinary names to Consul too. A Consul that hands them back gets no answer. */
async function probeLoop(connection: Connection, site: Site): Found {
  const consul: [string, number] = [LOOPBACK, site.port];
  const [own] = await ask(connection, consul, [consulName(site), 'SRV']);
  if (!own.recurses) return undefined;
  // Every resolver denies names under .invalid itself, so such a name would not get as far as a loop.
  const [other] = await ask(connection, consul, [`${randomUUID()}.example.com`, 'A']);
  if (['NOERROR', 'NXDOMAIN'].includes(other.status)) return undefined;
  return {
    was: other.status,
    cure: `Consul's recursors give no answer. One that is this host's own resolver (${site.entry}) makes a forwarding loop: remove it from Consul's configuration.`,
  };
}

async function probeReverse(connection: Connection, site: Site): Found {
  const name = reverseZone(site.host.address) ?? '';
  const [[consul], [own]] = await Promise.all([
    ask(connection, [LOOPBACK, site.port], [name, 'PTR']),
    ask(connection, [site.entry, 53], [name, 'PTR']),
  ]);
  // resolved answers for the host's own addresses itself, so only Consul's answer can be held to the domain.
  if (own.values.length > 0 && consul.values.length > 0) return undefined;
  if (consul.status === 'NXDOMAIN' && !(await probeConsul(connection, site)))
    return { was: describe(consul), cure: 'Consul has no node with this address.', warning: true };
  return { was: describe(own.values.length > 0 ? consul : own), cure: await brokenHop(connection, site) };
}

async function probeContainers(connection: Connection, site: Site): Found {
  const finding = await probeResolver(connection, site, CONTAINER_ADDRESS, `the resolver on ${CONTAINER_ADDRESS}`);
  if (finding) return finding;
  const { exitCode } = await connection.attempt(`grep -qF '"${CONTAINER_ADDRESS}"' ${DAEMON_JSON}`);
  return exitCode === 0 ? undefined : { was: `not named in ${DAEMON_JSON}`, cure: REAPPLY };
}

/** Lets checks that run at the same time share one round trip. A check that tries again gets a new one. */
function sharedLookups(site: Site): (connection: Connection) => Promise<Lookups> {
  let pending: Promise<Lookups> | undefined;
  return (connection) => (pending ??= lookUp(connection, site).finally(() => (pending = undefined)));
}

export function dnsChecks(site: Site): Check[] {
  const { host, reverse, containers, probeName } = site;
  const name = consulName(site);
  const lookups = sharedLookups(site);
  const check = (id: string, should: string, probe: (connection: Connection, site: Site) => Found): Check => ({
    id: `dns.${id}`,
    isVital: id === 'programs' || id === 'ordinary',
    subject: host.name,
    should,
    probe: async (run: Run) => probe(await run.connection(host.name), site),
  });

  const isReversed = reverse.some((zone) => `.${reverseZone(host.address)}`.endsWith(`.${zone}`));
  return [
    check('consul', `Consul should give address and SRV records for ${name}`, probeConsul),
    check('resolver', `its own resolver should give address and SRV records for ${name}`, probeResolver),
    check('programs', `${name} should resolve for programs`, async (connection) =>
      probeLibc(connection, site, await lookups(connection)),
    ),
    check('ordinary', `${probeName ?? 'an ordinary name'} should still resolve`, async (connection) =>
      probeOrdinary(connection, site, await lookups(connection)),
    ),
    check('loop', 'a name that Consul passes on should be answered', probeLoop),
    ...(isReversed ? [check('reverse', `${host.address} should resolve to its name`, probeReverse)] : []),
    ...(containers
      ? [check('containers', `${CONTAINER_ADDRESS} should answer its containers for ${name}`, probeContainers)]
      : []),
  ];
}
