import { ifAvailable } from '../../async.ts';
import { fromJson } from '../../backup/archive.ts';
import { applyPhases, onceReady, phasesUpTo, transfer } from '../../backup/steps.ts';
import type { Backup } from '../../engine/life.ts';
import { unlessRefused } from '../../net/api.ts';
import { nomadApi } from '../nomad/client.ts';
import { adminLogin, managementApi } from './cluster/management.ts';
import { deleteKey } from './mend/key.ts';
import { JOB } from './names.ts';
import { isOwn, readJob, scoped } from './job/read.ts';

const FILE = 'rabbitmq.json';
const PATH = '/api/definitions';

export const rabbitmqBackup: Backup = {
  describe: () => ({ settings: {} }),
  // Vault's leases refer to its users.
  isSavedLast: true,
  save: async (run) => ({ [FILE]: await transfer(await managementApi(run), { path: PATH }) }),
  async restore(run, component, { files }) {
    // Consul's snapshot names the old brokers, and the new ones would wait for them.
    if (!(await readJob(run))) await ifAvailable(unlessRefused(deleteKey(run), 403));
    await applyPhases(run, component, phasesUpTo(run, component, JOB).flat());
    run.progress.step('rabbitmq', 'restoring the definitions');
    const definitions = fromJson(files[FILE]) as { users: { name: string }[] };
    // The administrator keeps the password that is in Vault now, which a backup without Vault would not know.
    const { username } = await adminLogin(run);
    const body = { ...definitions, users: definitions.users.filter(({ name }) => name !== username) };
    await onceReady('RabbitMQ', async () => transfer(await managementApi(run), { method: 'POST', path: PATH, body }));
  },
  cleansUp: {
    // The job is pinned to the old hosts, and is made again for the new.
    async nomad(run) {
      if (isOwn(await readJob(run))) await (await nomadApi(run)).call('DELETE', scoped(run, `job/${JOB}?purge=true`));
    },
  },
};
