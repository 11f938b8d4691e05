/** The share of the hosts that may be changing at once. */
const BATCHES = 4;

/**
 * The groups in which hosts change, one after another. One goes first, so that a bad change stops there. Those that
 * hold a quorum keep their order and go alone, and the others go in batches.
 */
export function inWaves<T>(hosts: T[], goesAlone: (host: T) => boolean): T[][] {
  const free = hosts.filter((host) => !goesAlone(host));
  const others = free.slice(1);
  const size = Math.max(2, Math.ceil(others.length / BATCHES));
  const batches = Array.from({ length: Math.ceil(others.length / size) }, (_, index) =>
    others.slice(index * size, (index + 1) * size),
  );
  return [...free.slice(0, 1).map((host) => [host]), ...batches, ...hosts.filter(goesAlone).map((host) => [host])];
}
