import { adminLogin, managementApi } from '../components/rabbitmq/brokers.ts';
import { JOB } from '../components/rabbitmq/names.ts';
import { fromJson } from './archive.ts';
import { applyPhases, onceReady, type Part, phasesUpTo, transfer } from './part.ts';

const FILE = 'rabbitmq.json';
const PATH = '/api/definitions';

export const rabbitmqPart: Part = {
  component: 'rabbitmq',
  describe: () => ({ settings: {} }),
  save: async (run) => ({ [FILE]: await transfer(await managementApi(run), { path: PATH }) }),
  async restore(run, component, { files }) {
    await applyPhases(run, component, phasesUpTo(run, component, 'Nomad job', JOB).flat());
    run.progress.step('rabbitmq', 'restoring the definitions');
    const definitions = fromJson(files[FILE]) as { users: { name: string }[] };
    // The administrator keeps the password that is in Vault now, which a backup without Vault would not know.
    const { username } = await adminLogin(run);
    const body = { ...definitions, users: definitions.users.filter(({ name }) => name !== username) };
    await onceReady('RabbitMQ', async () => transfer(await managementApi(run), { method: 'POST', path: PATH, body }));
  },
};
