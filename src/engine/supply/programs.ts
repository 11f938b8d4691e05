// Gets the programs that a plan installs onto their hosts, ahead of the batches that put them in place.
import { posix } from 'node:path';
import { fileDigest } from '../../releases/digest.ts';
import { call, releaseIdentity } from '../compile.ts';
import type { Component } from '../component.ts';
import { during } from '../progress.ts';
import type { Binary } from '../resources.ts';
import type { Run } from '../run.ts';
import type { Host } from '../stack.ts';
import type { Due } from '../step.ts';
import { spread } from './spread.ts';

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

/** One copy for each architecture. The component's own ports are free before its first start, and open between the hosts. */
export async function bringPrograms(run: Run, due: Due[]): Promise<void> {
  if (due.length > 0) await run.state.save();
  await run.onEach([...new Set(due.map(({ host }) => host.facts.arch))], async (arch) => {
    const own = due.filter(({ host }) => host.facts.arch === arch);
    const [{ component, binary, host: first }, hosts] = [own[0] as Due, own.map(({ host }) => host)];
    const local = await sourceOf(run, binary, first);
    const ports = (component.requires?.(run.stack, first)?.ports ?? [])
      .filter(({ scope, protocols }) => scope === 'cluster' && protocols.includes('tcp'))
      .sort((a, b) => b.from.length - a.from.length)
      .map(({ number }) => number);
    const identity = binary.supplied ? await fileDigest(local) : releaseIdentity(binary);
    const running = run.stack.hosts.filter(
      (host) =>
        host.facts.arch === arch &&
        !hosts.includes(host) &&
        run.live(host.name).installed.get(posix.basename(binary.path)) === identity,
    );
    const parcel = {
      name: binary.path,
      component: component.name,
      local,
      remote: arrivalPath(component, binary),
      installed: binary.path,
      ports,
    };
    await spread(run, parcel, hosts, running);
  });
}

/** The line of sh that hands a program which has arrived to the batch that follows it. */
export function takeProgram({ component, binary }: Due): string {
  return call('stage_arrived', arrivalPath(component, binary), binary.path);
}
