// What the programs' APIs show of the cluster. Without root on the hosts, nothing tells the cause of an outage.

import { ifAvailable, inParallel, onFailure } from '../../async.ts';
import type { Directory } from '../../components/access/directory.ts';
import { statusOn } from '../../components/agent/status.ts';
import { PORTS } from '../../components/rabbitmq/names.ts';
import type { Role } from '../../config/types.ts';
import type { ServiceStatus } from '../../engine/component.ts';
import { namesOf } from '../../engine/stack.ts';
import { Failure, Unavailable, UsageFailure } from '../../errors.ts';
import { certificateOf } from '../../net/endpoint.ts';
import { Vault } from '../../programs/vault/client.ts';
import { listed } from '../../text/words.ts';
import type { Scope } from '../session/index.ts';
import { Guest } from './guest.ts';
import { managementOn, type Visited } from './visit.ts';

export interface Seen {
  hosts: { name: string; address: string; roles: Role[]; platform?: string; reachable: boolean }[];
  services: (ServiceStatus & { component: string })[];
  /** Why a host or a whole component could not be read. */
  problems: string[];
}

type Reading = Omit<ServiceStatus, 'host'>;
type Reader = (host: string) => Promise<Reading>;

/** Each first gets its login, so that the lack of one is not taken for a fault of every host. */
const READERS: Record<Visited, (guest: Guest) => Promise<Reader>> = {
  async consul(guest) {
    const [token] = await Promise.all([guest.token('consul'), guest.certificate()]);
    return (host) =>
      guest
        .consul([host])
        .withToken(token)
        .self()
        .then(({ version, role }) => ({ version, state: role }));
  },

  async vault(guest) {
    const on = async (host: string): Promise<Vault> => new Vault(await guest.api('vault', [host]));
    const views = guest.servers.map(async ({ name }) => ({ name, ...(await ifAvailable((await on(name)).leader())) }));
    const leader = Promise.all(views).then((all) => all.find(({ is_self }) => is_self)?.name);
    leader.catch(() => {});
    return async (host) => {
      const { version, sealed } = await (await on(host)).sealStatus();
      if (sealed) return { version, state: 'sealed' };
      // A standby goes on naming a leader that is gone.
      const name = await leader;
      return { version, state: name === host ? 'leader' : name ? 'follower' : 'leaderless' };
    };
  },

  async nomad(guest) {
    const token = await guest.token('nomad');
    return (host) =>
      guest
        .nomad([host])
        .withToken(token)
        .self()
        .then(({ version, role }) => ({ version, state: role }));
  },

  async rabbitmq(guest) {
    await guest.brokerLogin();
    return async (host) => {
      const api = managementOn(guest, [host]);
      const [version, serves, nodes] = await Promise.all([api.version(), api.listensOn(PORTS.amqps), api.nodes()]);
      const own = nodes.find(({ name }) => name.startsWith(`rabbit@${host}.`));
      const alarm = own?.mem_alarm ? 'memory' : own?.disk_free_alarm && 'disk';
      if (!serves) throw new Unavailable(`${host}: the broker takes no clients.`);
      if (alarm) throw new Unavailable(`${host}: the broker has a ${alarm} alarm, which blocks every publisher.`);
      return { version, state: 'up' };
    };
  },
};

function runsOn(program: Visited, { name, roles }: Directory['hosts'][number], { brokers }: Directory): boolean {
  return { consul: true, vault: roles.includes('server'), nomad: roles.length > 0, rabbitmq: brokers.includes(name) }[
    program
  ];
}

export async function guestsStatus(guest: Guest, { components = [], hosts: named = [] }: Scope): Promise<Seen> {
  const { directory } = guest;
  const unknown = named.find((name) => !namesOf(directory.hosts).includes(name));
  if (unknown)
    throw new UsageFailure(`There is no host named ${unknown}.`, `The hosts are: ${listed(namesOf(directory.hosts))}.`);
  const chosen = directory.hosts.filter(({ name }) => named.length === 0 || named.includes(name));
  const programs = (Object.keys(READERS) as Visited[]).filter(
    (name) => components.length === 0 || components.includes(name),
  );
  const problems: string[] = [];
  const answered = new Set<string>();

  const services = await Promise.all(
    programs.map(async (component) => {
      const own = chosen.filter((host) => runsOn(component, host, directory));
      const note = ({ message }: Failure): void => void problems.push(`${component} could not be read. ${message}`);
      const read = own.length > 0 && (await onFailure(READERS[component](guest), note));
      if (!read) return [];
      return inParallel(own, 32, async ({ name }) => {
        const found = await statusOn(name, async () => {
          const reading = read(name);
          reading.catch(() => {});
          const { validTo } = await certificateOf(await guest.endpoint(component, name));
          answered.add(name);
          return { ...(await reading), certificateExpires: new Date(validTo).toISOString() };
        });
        return { component, ...found };
      });
    }),
  );
  const isAsked = (name: string): boolean => services.flat().some(({ host }) => host === name);
  const hosts = chosen.map(({ name, address, roles }) => ({
    name,
    address,
    roles,
    reachable: answered.has(name) || !isAsked(name),
  }));
  return { hosts, services: services.flat(), problems };
}
