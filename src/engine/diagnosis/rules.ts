// Which cause a host shows, and which failures follow from it. Each is a function of what was observed.
import type { ComponentName } from '../../config/components.ts';
import { NEEDS, withNeeds } from '../../config/needs.ts';
import type { Cause } from '../loop/decision.ts';
import { type Data, lastWords, type ServiceState } from '../membership/disk.ts';

/** RabbitMQ blocks its publishers below this, and the others soon fail to write. */
const LEAST_FREE_MIB = 50;
const LEAST_MEMORY_MIB = 64;
/** Certificates are dated back by more than this, so that a host within it accepts them. */
const CLOCK_SKEW_SECONDS = 120;
const APPLY = 'Run `warrenctl apply`.';

export interface ServiceSeen extends ServiceState {
  component: ComponentName;
  name: string;
  /** For each kind of member that it is. */
  data: Data['state'][];
  /** What it says of data that a trial has shown it cannot read. */
  damage?: string;
}

export interface HostSeen {
  name: string;
  /** False where the state knows the host, and the host has no record of the cluster. */
  hasRecords: boolean;
  clockSkew: number;
  availableMiB: number;
  /** The file systems that hold the stack's data. */
  disks: { mount: string; freeMiB: number; options: string[] }[];
  services: ServiceSeen[];
}

export function clockCause(host: string, skew: number): Cause | undefined {
  if (Math.abs(skew) <= CLOCK_SKEW_SECONDS) return undefined;
  const message = `${host}: its clock is ${Math.abs(skew)} s ${skew > 0 ? 'ahead of' : 'behind'} this machine's, so certificates and tokens would be refused.`;
  return { id: 'clock.wrong', host, message, cure: 'Set both clocks by NTP, then run again.' };
}

function serviceCause(
  host: string,
  { component, name, isUp, isFailing, log, data, damage }: ServiceSeen,
): Cause | undefined {
  const cause = (id: string, what: string, cure = APPLY): Cause => ({
    id,
    host,
    component,
    message: `${host}: ${what}`,
    cure,
  });
  if (data.some((state) => state !== 'whole'))
    return cause(
      'data.missing',
      `${data.every((state) => state === 'none') ? 'the' : 'part of the'} data of ${name} is gone.`,
    );
  if (isUp) return undefined;
  if (log.slice(-8).some((line) => /oom-kill|OOM killer/.test(line)))
    return cause(
      'memory.killed',
      `the kernel has killed ${name} for lack of memory.`,
      `Free or add memory there. ${APPLY}`,
    );
  if (!isFailing) return cause('service.stopped', `${name} is stopped.`);
  if (damage) return cause('data.damaged', `${name} cannot read its data: ${damage}`);
  const cure = 'Run `warrenctl apply`, which puts its files right. If it still fails, fix what that line names.';
  return cause('service.failing', `${name} keeps failing: ${lastWords(log)}`, cure);
}

/** What is wrong with the host itself comes first, and then stands for its services too. */
export function causesOn({ name: host, hasRecords, clockSkew, availableMiB, disks, services }: HostSeen): Cause[] {
  const cause = (id: string, what: string, cure: string): Cause[] => [{ id, host, message: `${host}: ${what}.`, cure }];
  if (!hasRecords) return cause('host.bare', 'nothing of the stack is on it, as after a reinstall', APPLY);
  const own = [
    ...disks.flatMap(({ mount, freeMiB, options }) => {
      if (options.includes('ro'))
        return cause('disk.read-only', `${mount} is read-only`, `Repair it, and mount it for writing. ${APPLY}`);
      return freeMiB < LEAST_FREE_MIB
        ? cause('disk.full', `${mount} is full, with ${freeMiB} MiB free`, `Free space there. ${APPLY}`)
        : [];
    }),
    ...(availableMiB < LEAST_MEMORY_MIB
      ? cause('memory.low', `it has only ${availableMiB} MiB of memory left`, `Free or add memory there. ${APPLY}`)
      : []),
    ...[clockCause(host, clockSkew) ?? []].flat(),
  ];
  return own.length > 0 ? own : services.flatMap((service) => serviceCause(host, service) ?? []);
}

/** Whether a component suffers when another does. */
export function dependsOn(component: string, other: ComponentName): boolean {
  return withNeeds([component as ComponentName], NEEDS).includes(other);
}

export interface Failed {
  component: string;
  subject: string;
  isVital?: boolean;
}

/** The cause that a failed check follows from: one on its own host if there is any, else the first that can reach it. */
export function causeOf(check: Failed, causes: Cause[], hosts: string[]): Cause | undefined {
  const reaching = causes.filter(
    ({ component }) => !component || check.component === 'hosts' || dependsOn(check.component, component),
  );
  const own = reaching.find(({ host }) => host === check.subject);
  // What is wrong on one host does not explain a wrong setting on another.
  const isOfOneHost = hosts.includes(check.subject) && !check.isVital;
  return own ?? reaching.find(({ host }) => !host || !isOfOneHost);
}

/** Leaves out a cause that an earlier one explains, such as a broker that is down on a host whose disk is full. */
export function rootCauses(causes: Cause[]): Cause[] {
  const explains = (earlier: Cause, { host, component }: Cause): boolean =>
    host !== undefined &&
    component !== undefined &&
    (earlier.host ? earlier.host === host && !earlier.component : earlier.component === component);
  return causes.filter((cause, index) => !causes.slice(0, index).some((earlier) => explains(earlier, cause)));
}
