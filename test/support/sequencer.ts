// Files that take long start first, so that no worker is left alone with one at the end.
import { BaseSequencer } from 'vitest/node';

const LONGEST_FIRST = [
  'unit/cli',
  'lab/stack',
  'lab/broker-image',
  'lab/automatic-unseal',
  'lab/external',
  'lab/slips',
  'lab/obstacles',
  'slow/mend-brokers',
  'slow/mend-faults',
  'slow/mend-seeds',
  'slow/shop',
  'slow/rabbitmq-cluster',
  'slow/recover',
  'slow/monitoring',
  'slow/rotate',
  'slow/mend',
];

function rank({ moduleId }) {
  const index = LONGEST_FIRST.findIndex((name) => moduleId.endsWith(`/${name}.test.ts`));
  return index === -1 ? LONGEST_FIRST.length : index;
}

export default class LongestFirst extends BaseSequencer {
  async sort(files) {
    return (await super.sort(files)).toSorted((a, b) => rank(a) - rank(b));
  }
}
