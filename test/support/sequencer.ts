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
  'slow/rabbitmq-cluster',
  'slow/mend-faults',
  'slow/upgrades',
  'slow/recover',
  'slow/mend-brokers-4.0',
  'slow/rotate',
  'slow/shop',
  'slow/mend-brokers',
  'slow/servers',
  'slow/causes',
  'slow/mend',
  'slow/monitoring',
  'slow/broker-hosts',
  'slow/rabbitmq-4.0',
  'slow/reboot',
  'slow/backups',
  'slow/interruptions',
  'slow/broker-image',
  'slow/restore',
  'slow/takeover',
  'slow/token-flow',
  'slow/automatic-unseal',
  'slow/cures',
  'slow/rejoin',
  'slow/dns',
  'slow/power-cut',
  'slow/bad-day',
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
