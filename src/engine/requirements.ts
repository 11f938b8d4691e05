import type { Listener } from '../host/survey.ts';
import type { Member } from './stack.ts';

export type Protocol = 'tcp' | 'udp';

/** A port that a component listens on. */
export interface Port {
  number: number;
  protocols: Protocol[];
  /** Continues "it is needed for ...". */
  purpose: string;
  /** The hosts that cannot work unless they reach it. */
  from: Member[];
  /** Who may connect: the host itself, the cluster's hosts, or anyone, as the brokers' clients must. */
  scope: 'loopback' | 'cluster' | 'anyone';
}

/** What a component takes of one host. The obstacles, the firewall's rules and the check of listeners all read this. */
export interface Requirements {
  /** What tells its processes from others': the file name of its program, or the Nomad job that runs them. */
  runsAs: { program: string } | { job: string };
  ports: Port[];
  /** TCP ports for the cluster's hosts, of which it takes any that is free, and only for a moment. */
  range?: { first: number; last: number };
  /** The least memory that it starts and works with, in MiB. */
  memory: number;
  /** The least free space for a first start, in MiB, by folder. */
  disk: Record<string, number>;
}

/** A port for the cluster's own hosts. */
export function clusterPort(
  number: number,
  purpose: string,
  from: Member[] = [],
  protocols: Protocol[] = ['tcp'],
): Port {
  return { number, protocols, purpose, from, scope: 'cluster' };
}

export function loopbackPort(number: number, purpose: string, protocols: Protocol[] = ['tcp']): Port {
  return { number, protocols, purpose, from: [], scope: 'loopback' };
}

/** Whether a socket is the component's own. */
export function runs({ runsAs }: Pick<Requirements, 'runsAs'>, { program, job }: Listener): boolean {
  return 'job' in runsAs ? job === runsAs.job : program === runsAs.program;
}
