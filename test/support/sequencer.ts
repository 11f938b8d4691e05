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
  'slow/rabbitmq-cluster',
  'slow/mend-faults',
  'slow/rotate-stack',
  'slow/shop',
  'slow/mend',
  'slow/wrong-state',
  'slow/causes',
  'slow/recover',
  'slow/mend-brokers',
  'slow/servers',
  'slow/monitoring',
  'slow/reboot',
  'slow/backups',
  'slow/broker-image',
  'slow/takeover',
  'slow/obstacles',
  'slow/token-flow',
  'slow/restore',
  'slow/getting-in',
  'slow/external',
  'slow/automatic-unseal',
  'slow/dns-past',
  'slow/dns-containers',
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
