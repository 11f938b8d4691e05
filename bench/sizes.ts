// What the small and the large cluster declare. The kinds are mixed, as a real cluster's are.
import { labSections, type Settings } from '../lab/stack.ts';

export interface Size {
  queues: number;
  applications: number;
  jobs: number;
}

export const SMALL: Size = { queues: 20, applications: 2, jobs: 2 };
export const LARGE: Size = { queues: 2000, applications: 100, jobs: 100 };

const VIRTUAL_HOSTS = ['/', 'shop', 'billing/eu', 'reports'];
const LOGINS = ['vault', 'certificate', 'password'];
const EVERYTHING = { configure: '.*', write: '.*', read: '.*' };

/** One application, for the parts that run a client. */
export const BY_CERTIFICATE = { bench: { login: 'certificate', permissions: { '/': EVERYTHING } } };

const among = (all: string[], index: number): string => all[index % all.length] ?? '';
const times = <T>(count: number, make: (index: number) => T): T[] => Array.from({ length: count }, (_, at) => make(at));

export function applicationsOf(size: Size): { name: string; login: string; vhost: string }[] {
  return times(size.applications, (index) => ({
    name: `program-${index}`,
    login: among(LOGINS, index),
    vhost: among(VIRTUAL_HOSTS, index),
  }));
}

export const jobsOf = (size: Size): string[] => times(size.jobs, (index) => `service-${index}`);

/** Each has one binding. One in ten is a classic queue. */
export function queuesOf(size: Size): { vhost: string; name: string; type: string; key: string }[] {
  return times(size.queues, (index) => ({
    vhost: among(VIRTUAL_HOSTS, index),
    name: `work.${index}`,
    type: index % 10 === 9 ? 'classic' : 'quorum',
    key: `event.${index}.*`,
  }));
}

function topologyOf(size: Size): Settings {
  const inside = (own: string): Settings => {
    const queues = queuesOf(size)
      .filter(({ vhost }) => vhost === own)
      .map(({ name, type, key }) => [name, { type, bindings: [{ exchange: 'events', routing_key: key }] }]);
    return { exchanges: { events: { type: 'topic' } }, queues: Object.fromEntries(queues) };
  };
  return Object.fromEntries(VIRTUAL_HOSTS.map((vhost) => [vhost, inside(vhost)]));
}

/** The whole stack, with so much declared. */
export async function sectionsOf(size: Size): Promise<Settings> {
  const { rabbitmq, ...others } = await labSections();
  const applications = applicationsOf(size).map(({ name, login, vhost }) => [
    name,
    { login, permissions: { [vhost]: EVERYTHING } },
  ]);
  const jobs = jobsOf(size).map((name) => [name, { secrets: [`${name}/*`], services: [name], certificate: {} }]);
  return {
    ...others,
    access: { support: { role: 'viewer' } },
    jobs: Object.fromEntries(jobs),
    rabbitmq: {
      ...rabbitmq,
      memory: 2048,
      virtual_hosts: VIRTUAL_HOSTS,
      applications: Object.fromEntries(applications),
      topology: topologyOf(size),
    },
  };
}
