function parts(version: string): number[] {
  return (/\d+(\.\d+)*/.exec(version)?.[0] ?? '0').split('.').map(Number);
}

/** Negative, zero or positive, as `a` is older than, the same as or newer than `b`. Suffixes such as `+ent` are ignored. */
export function compareVersions(a: string, b: string): number {
  const [left, right] = [parts(a), parts(b)];
  for (let index = 0; index < Math.max(left.length, right.length); index++) {
    const difference = (left[index] ?? 0) - (right[index] ?? 0);
    if (difference !== 0) return difference;
  }
  return 0;
}

export function atLeast(version: string, minimum: string): boolean {
  return compareVersions(version, minimum) >= 0;
}

export function seriesOf(version: string): string {
  return parts(version).slice(0, 2).join('.');
}

/** The series that comes after a version's. `lastMinors` has, for each major version that has ended, its last minor one. */
export function nextSeries(version: string, lastMinors: Record<number, number>): string {
  const [major = 0, minor = 0] = parts(version);
  return minor >= (lastMinors[major] ?? Infinity) ? `${major + 1}.0` : `${major}.${minor + 1}`;
}

/** Why an upgrade goes further than the series that the publisher allows at most. */
export function whyTooFar(program: string, from: string, to: string, furthest: string): string | undefined {
  if (compareVersions(seriesOf(to), furthest) <= 0) return undefined;
  return `${program} cannot go from ${from} to ${to} in one step: go to ${furthest} first`;
}
