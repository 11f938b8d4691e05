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
  'slow/mend',
  'slow/service',
  'slow/team',
  'slow/upgrades',
  'slow/no-guess',
  'slow/causes',
  'slow/rabbitmq-cluster',
  'slow/takeover',
  'slow/monitoring',
  'slow/servers',
  'slow/shop',
  'slow/backups',
  'slow/migration',
  'slow/reboot',
  'slow/safe-defaults',
  'slow/obstacles',
  'slow/broker-image',
  'slow/external',
  'slow/wrong-state',
  'slow/restore',
  'slow/token-flow',
  'slow/automatic-unseal',
  'slow/getting-in',
  'slow/ubuntu-like',
  'slow/rotate',
  'slow/dns-past',
  'slow/supply',
  'slow/docker-obstacles',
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
