// Files that take long start early, so that no worker is left alone with one at the end.
import { BaseSequencer } from 'vitest/node';

const START_ORDER = [
  'unit/cli',
  'lab/stack',
  'lab/slips',
  'lab/obstacles',
  'lab/external',
  'lab/getting-in',
  'lab/dns-faults',
  'lab/dns',
  'lab/dns-past',
  'lab/bad-day',
  'lab/ubuntu-like',
  'lab/docker-obstacles',
  'lab/topology',
  'lab/rotate',
  'lab/script',
  'lab/backup',
  'lab/vault',
  'lab/supply',
  'lab/rabbitmq-applications',
  'lab/install',
  // Each file of mends keeps a core busy, so they do not all start together.
  'slow/mend-seeds',
  'slow/mend',
  'slow/lost-leader',
  'slow/rejoin',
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
  'slow/interruptions',
  'slow/recover',
  'slow/monitoring',
  'slow/broker-image',
  'slow/automatic-unseal',
];

function rank({ moduleId }) {
  const index = START_ORDER.findIndex((name) => moduleId.endsWith(`/${name}.test.ts`));
  return index === -1 ? START_ORDER.length : index;
}

export default class InStartOrder extends BaseSequencer {
  async sort(files) {
    return (await super.sort(files)).toSorted((a, b) => rank(a) - rank(b));
  }
}
