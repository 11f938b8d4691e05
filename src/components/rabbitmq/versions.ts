import { atLeast, compareVersions, seriesOf } from '../../version.ts';

/** The version in an image's tag, such as 4.2.10 or 4.2, where it starts with one. */
export function taggedVersion(image: string): string | undefined {
  return /^[^@]*:(\d+(?:\.\d+){0,2})[^/@]*(?:@|$)/.exec(image)?.[1];
}

/** What a release of RabbitMQ understands. Every rule about its versions is in this file. */
export function rabbitmqFeatures(
  version: string | undefined,
): Record<'partitionHandling' | 'hasMnesia' | 'hasModulusHash', boolean> {
  const isRecent = version !== undefined && atLeast(version, '4.3');
  // From 4.3 metadata is in raft, where a minority stops by itself.
  return { partitionHandling: !isRecent, hasMnesia: !isRecent, hasModulusHash: isRecent };
}

/** The series that can be rolled to from each. A later one is taken to allow only the next. */
const UPGRADES: Record<string, string[]> = { '3.13': ['4.0', '4.1', '4.2'], '4.0': ['4.1', '4.2'], '4.1': ['4.2'] };

/** Why RabbitMQ forbids going from one version to the other, or undefined where it does not. */
export function forbiddenUpgrade(running: string, wanted: string): string | undefined {
  const [from, to] = [seriesOf(running), seriesOf(wanted)];
  if (from === to) return undefined;
  if (compareVersions(to, from) < 0) return `RabbitMQ cannot go back from ${running} to ${wanted}`;
  const [major = 0, minor = 0] = from.split('.').map(Number);
  const allowed = UPGRADES[from] ?? [`${major}.${minor + 1}`];
  return allowed.includes(to)
    ? undefined
    : `RabbitMQ cannot go from ${running} to ${wanted} in one step: go to ${allowed.at(-1)} first`;
}

/** RabbitMQ supports no downgrade within a series either. A tag such as 4.3 stands for the newest release. */
export function patchDowngrade(running: string, wanted: string): string | undefined {
  const isOlder = wanted.split('.').length > 2 && compareVersions(wanted, running) < 0;
  return isOlder ? `RabbitMQ cannot go back from ${running} to ${wanted}` : undefined;
}
