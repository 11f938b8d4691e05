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
  // A file of mends keeps a core busy, so those that mostly wait are put between them.
  'slow/rabbitmq-cluster',
  'slow/mend-faults',
  'slow/shop',
  'slow/power-cut',
  'slow/bad-day',
  'slow/mend-brokers',
  'slow/backups',
  'slow/mend-seeds',
  'slow/false-leader',
  'slow/dns',
  'slow/monitoring',
  'slow/interruptions',
  'slow/recover',
  'slow/rotate',
  'slow/servers',
  'slow/causes',
  'slow/mend',
  'slow/reboot',
  'slow/broker-hosts',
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
