// Faults drawn at random on one host of three, one seed after another on the same cluster. WARREN_SEEDS names others.
import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { test } from 'vitest';
import { FAULTS, useCluster } from '../support/damage.ts';
import { NAMES } from '../support/installed.ts';
import { describeLab } from '../support/lab.ts';

const SEEDS = process.env.WARREN_SEEDS?.split(',').map(Number) ?? Array.from({ length: 20 }, (_, index) => index + 1);
/** Each kind is as likely as any other, however many ways there are to wipe. */
const KINDS = [/^reinstall/, /^wipe/, /^wipe/, /^stop|^power|^hang/, /^corrupt/, /^fill/, /^move/, /^cut off/];

function drawn(seed: number) {
  const bytes = [...createHash('sha256').update(String(seed)).digest()];
  const pick = <T>(items: T[]) => items[bytes.pop()! % items.length]!;
  const kind = pick(KINDS);
  const fault = pick(Object.keys(FAULTS).filter((name) => kind.test(name)));
  return { seed, fault, name: pick(NAMES), seconds: pick([0, 5, 15, 40]) };
}

describeLab('faults at random', () => {
  const cluster = useCluster();

  test.for(SEEDS.map(drawn))('seed $seed: $fault on $name, left for $seconds s', ({ fault, name, seconds }) =>
    cluster.suffer(fault, name, () => sleep(seconds * 1000)),
  );
});
