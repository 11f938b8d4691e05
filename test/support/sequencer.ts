// Files that take long start early, so that no worker is left alone with one at the end.
import { BaseSequencer } from 'vitest/node';

const START_ORDER = [
  'unit/cli',
  'lab/stack',
  'lab/slips',
  'lab/dns-faults',
  'lab/dns',
  'lab/bad-day',
  'lab/rabbitmq-applications',
  'lab/topology',
  'lab/script',
  'lab/backup',
  'lab/workload-identity',
  'lab/install',
  'slow/upgrades',
  'slow/no-guess',
  'slow/takeover',
  'slow/safe-defaults',
  'slow/token-flow',
  'slow/backups',
  'slow/reboot',
  'slow/servers',
  'slow/broker-image',
  'slow/monitoring',
  'slow/mend-faults',
  'slow/rabbitmq-cluster',
  'slow/shop',
  'slow/obstacles',
  'slow/mend',
  'slow/wrong-state',
  'slow/causes',
  'slow/recover',
  'slow/getting-in',
  'slow/mend-brokers',
  'slow/external',
  'slow/restore',
  'slow/dns-past',
  'slow/automatic-unseal',
  'slow/ubuntu-like',
  'slow/rotate',
  'slow/docker-obstacles',
  'slow/supply',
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
