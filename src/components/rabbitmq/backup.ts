import { ifAvailable } from '../../async.ts';
import { fromJson, toJson } from '../../backup/content.ts';
import { applyPhases, onceReady, phasesUpTo, transfer } from '../../backup/steps.ts';
import type { Backup } from '../../engine/life.ts';
import type { Run } from '../../engine/run.ts';
import { unlessRefused } from '../../net/api.ts';
import { isOwnJob, nomadApi } from '../nomad/client.ts';
import { adminLogin, managementApi } from './cluster/management.ts';
import { holdLinks, type WithParameters } from './held-links.ts';
import { deleteKey } from './mend/key.ts';
import { JOB } from './names.ts';
import { readJob, scoped } from './job/read.ts';
import { type Binding, bindingItem, idOf, labelOf, type Listed } from './topology/items.ts';

const FILE = 'rabbitmq.json';
const PATH = '/api/definitions';

interface Definitions extends WithParameters {
  users: { name: string }[];
  exchanges?: Listed[];
  bindings?: (Binding & { vhost: string })[];
}

/** RabbitMQ exports the bindings of an internal exchange, but not the exchange. */
async function exportDefinitions(run: Run): Promise<Definitions> {
  const api = await managementApi(run);
  const [exported, all] = await Promise.all([
    transfer(api, { path: PATH }),
    api.get<Listed[]>('/api/exchanges?columns=vhost,name,type,durable,auto_delete,internal,arguments'),
  ]);
  const internal = all.filter((each) => each.internal && !each.name.startsWith('amq.'));
  const definitions = JSON.parse(exported.toString()) as Definitions;
  return { ...definitions, exchanges: [...(definitions.exchanges ?? []), ...internal] };
}

/** RabbitMQ's own export has no internal exchange, and for one binding to nothing RabbitMQ refuses the whole file. */
function usableBindings(run: Run, { exchanges = [], bindings = [] }: Definitions): Definitions['bindings'] {
  const known = new Set(exchanges.map(({ vhost, name }) => idOf({ kind: 'exchange', vhost, name })));
  return bindings.filter(({ vhost, ...binding }) => {
    const ends = [binding.source, ...(binding.destination_type === 'exchange' ? [binding.destination] : [])];
    const missing = ends.find(
      (name) => !name.startsWith('amq.') && !known.has(idOf({ kind: 'exchange', vhost, name })),
    );
    if (missing)
      run.progress.note(
        `The backup lacks the exchange ${missing}, and so the binding ${labelOf(bindingItem(vhost, binding))} is left out`,
      );
    return !missing;
  });
}

export const rabbitmqBackup: Backup = {
  describe: () => ({ settings: {} }),
  // Vault's leases refer to its users.
  isSavedLast: true,
  save: async (run) => ({ [FILE]: toJson(await exportDefinitions(run)) }),
  async restore(run, component, { files }) {
    // Consul's snapshot names the old brokers, and the new ones would wait for them.
    if (!(await readJob(run))) await ifAvailable(unlessRefused(deleteKey(run), 403));
    await applyPhases(run, component, phasesUpTo(run, component, JOB).flat());
    run.progress.step('rabbitmq', 'restoring the definitions');
    const definitions = (await fromJson(files[FILE])) as Definitions;
    if (definitions.users.length === 0)
      run.progress.note("The server that made this archive ran no broker, so it lacks RabbitMQ's definitions");
    // The administrator keeps the password that is in Vault now, which a backup without Vault would not know.
    const { username } = await adminLogin(run);
    const users = definitions.users.filter(({ name }) => name !== username);
    const parameters = run.stack.isHeld ? await holdLinks(run, definitions) : definitions.parameters;
    const body = { ...definitions, users, parameters, bindings: usableBindings(run, definitions) };
    await onceReady('RabbitMQ', async () => transfer(await managementApi(run), { method: 'POST', path: PATH, body }));
  },
  cleansUp: {
    // The job is pinned to the old hosts, and is made again for the new.
    async nomad(run) {
      if (isOwnJob(await readJob(run)))
        await (await nomadApi(run)).call('DELETE', scoped(run, `job/${JOB}?purge=true`));
    },
  },
};
