// Each fault that one host can have, under a publisher. One apply mends it.
import { setTimeout as sleep } from 'node:timers/promises';
import { test } from 'vitest';
import { FAULTS, NAMES, useCluster } from '../support/damage.ts';
import { describeNomad } from '../support/lab.ts';

describeNomad('a cluster with one damaged host', () => {
  const cluster = useCluster();

  test.for(Object.keys(FAULTS).map((fault, index) => [fault, NAMES[index % NAMES.length]!]))(
    '%s, on %s',
    ([fault, name]) => cluster.suffer(fault!, name!, () => sleep(10_000)),
  );
});
