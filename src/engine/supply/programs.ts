// Gets the programs that a plan installs onto their hosts, ahead of the batches that put them in place.
import { posix } from 'node:path';
import { fileDigest } from '../../releases/digest.ts';
import { binariesOf } from '../batch.ts';
import { call, releaseIdentity } from '../compile.ts';
import type { Component } from '../component.ts';
import type { Step } from '../plan.ts';
import { during } from '../progress.ts';
import type { Binary } from '../resources.ts';
import type { Run } from '../run.ts';
import type { Host } from '../stack.ts';
import { spread } from './spread.ts';

export interface Due {
  binary: Binary;
  host: Host;
}

export function programsDue(run: Run, steps: Step[]): Due[] {
  return steps.flatMap(({ batches, changes }) =>
    run.stack.hosts.flatMap((host) => {
      const [batch, own] = [batches.get(host.name), changes.filter(({ target }) => target === host.name)];
      return batch ? binariesOf(batch, own).map((binary) => ({ binary, host })) : [];
    }),
  );
}

/** The file on this machine to install: the user's own, or the verified release. */
export async function sourceOf(
  run: Run,
  { supplied, product, version }: Binary,
  { facts: { arch } }: Host,
): Promise<string> {
  if (supplied) return supplied;
  const { fetchRelease } = await import('../../releases/release.ts');
  return run.once(`release ${product} ${arch}`, () =>
    during(run.progress, product, `fetching ${version} for ${arch}`, () =>
      fetchRelease({ product, version, arch }, run.config.downloads),
    ),
  );
}

/** Beside the program's place, so that a rename puts it there. templates/host/destroy.sh knows this name too. */
function arrivalPath({ name }: Component, { path }: Binary): string {
  return `${posix.dirname(path)}/.warrenctl-${name}`;
}

/** The hosts that hold a component's next program. */
function holding(run: Run, { name }: Component): Set<string> {
  return run.once(`arrived: ${name}`, () => new Set());
}

async function hostsRunning(run: Run, binary: Binary, local: string, hosts: Host[]): Promise<Host[]> {
  const identity = binary.supplied ? await fileDigest(local) : releaseIdentity(binary);
  const found = await run.onEach(hosts, async (host) =>
    (await run.connection(host.name)).live.installed.get(posix.basename(binary.path)) === identity ? [host] : [],
  );
  return found.flat();
}

/** One copy for each architecture. The component's own ports are free before its first start, and open between the hosts. */
export async function bringPrograms(run: Run, component: Component, all: Due[]): Promise<void> {
  const due = all.filter(({ host }) => !holding(run, component).has(host.name));
  if (due.length > 0) await run.state.save();
  await run.onEach([...new Set(due.map(({ host }) => host.facts.arch))], async (arch) => {
    const own = due.filter(({ host }) => host.facts.arch === arch);
    const [{ binary, host: first }, hosts] = [own[0] as Due, own.map(({ host }) => host)];
    const local = await sourceOf(run, binary, first);
    const ports = (component.requires?.(run.stack, first)?.ports ?? [])
      .filter(({ scope, protocols }) => scope === 'cluster' && protocols.includes('tcp'))
      .sort((a, b) => b.from.length - a.from.length)
      .map(({ number }) => number);
    const others = run.stack.hosts.filter((host) => host.facts.arch === arch && !hosts.includes(host));
    const parcel = {
      name: binary.path,
      component: component.name,
      local,
      remote: arrivalPath(component, binary),
      installed: binary.path,
      ports,
    };
    await spread(run, parcel, hosts, await hostsRunning(run, binary, local, others));
    for (const { name } of hosts) holding(run, component).add(name);
  });
}

/** The line of sh that hands a host's program to the batch that follows it. */
export async function takeProgram(run: Run, component: Component, due: Due): Promise<string> {
  await bringPrograms(run, component, [due]);
  holding(run, component).delete(due.host.name);
  return call('stage_arrived', arrivalPath(component, due.binary), due.binary.path);
}
