// Files that take long start early, so that no worker is left alone with one at the end.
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
  'slow/mend-seeds',
  'slow/mend',
  'slow/servers',
  'slow/rotate',
  'slow/causes',
  'slow/takeover',
  'slow/reboot',
  'slow/restore',
  'slow/broker-hosts',
  'slow/rabbitmq-4.0',
  'slow/mend-brokers',
  'slow/rabbitmq-cluster',
  'slow/cures',
  'slow/mend-faults',
  'slow/shop',
  'slow/power-cut',
  'slow/bad-day',
  'slow/backups',
  'slow/false-leader',
  'slow/dns',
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
