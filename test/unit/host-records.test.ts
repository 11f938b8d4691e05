// The records that the first release left on a host, read by today's library.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packageRoot } from '../../src/package.ts';
import { planWith } from '../support/host-library.ts';

const RECORDS = join(packageRoot, 'test/fixtures/format-1/records');

test.for([
  ['consul', ['stop service consul', 'remove file /etc/consul.d/secrets.hcl', 'remove data folder /var/lib/consul']],
  ['dns', ['stop service warrenctl-dns', 'remove file /etc/docker/daemon.json', 'restart service systemd-resolved']],
  ['vault', ['disable service vault', 'remove data folder /var/log/vault', 'remove user vault']],
  ['pki', ['run task update-ca-certificates --fresh']],
  ['nomad', ['remove file /usr/local/bin/nomad', 'remove data folder /var/lib/rabbitmq-data']],
])('a purge of %s knows what was made in format 1', async ([component, expected]) => {
  const plan = await planWith(RECORDS, `component ${component}; destroy_component purge`);
  const lines = plan.split('\n').map((line) => line.replaceAll('\t', ' ').trim());
  expect(lines).toEqual(expect.arrayContaining(expected));
});
