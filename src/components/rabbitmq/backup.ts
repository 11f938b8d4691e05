import { ifAvailable } from '../../async.ts';
import { fromJson, toJson } from '../../archive/content.ts';
import { heldOf, holdBack } from '../../engine/lifecycle/restore-marks.ts';
import { applyPhases, phasesUpTo } from '../../engine/lifecycle/restore-steps.ts';
import type { Backup, Holding } from '../../engine/lifecycle/parts.ts';
import type { Run } from '../../engine/run.ts';
import { parseAnswer } from '../../net/answer.ts';
import { unlessRefused } from '../../net/api.ts';
import { exported, type Exported, type Parameter } from '../../programs/rabbitmq/shapes.ts';
import { isOwnJob, nomadOf } from '../nomad/client.ts';
import { adminLogin, management } from './cluster/management.ts';
import { readJob } from './job/read.ts';
import { deleteKey } from './mend/key.ts';
import { JOB } from './names.ts';
import { bindingItem, idOf, isLink, labelOf, parameterItems, wantedItems } from './topology/items.ts';
import { LEDGER_NAME, ledgerIn } from './topology/live.ts';

// The shovels and federation links of a restored cluster. They would take messages from the clusters that they name.

const isLinking = ({ component }: Parameter): boolean => /^(shovel|federation-upstream)/.test(component);

/** Gives the other parameters. The links that warrenctl made are not kept, since `resume` makes those that are declared then. */
async function holdLinks(run: Run, { parameters = [], global_parameters }: Exported): Promise<Parameter[]> {
  const ledger = global_parameters?.find(({ name }) => name === LEDGER_NAME)?.value;
  const made = ledgerIn(ledger).made;
  for (const link of parameters.filter(isLinking)) {
    const { component, vhost, name } = link;
    if (!parameterItems(link).some((item) => made.includes(idOf(item))))
      holdBack(run.state, 'link', [component, vhost, name], link);
  }
  await run.state.save();
  return parameters.filter((each) => !isLinking(each));
}

export const heldLinks: Holding = {
  list({ state, config: { rabbitmq } }) {
    const declared = (rabbitmq ? wantedItems(rabbitmq) : [])
      .filter(isLink)
      .map((item) => ({ kind: item.kind, name: labelOf(item) }));
    const others = heldOf<Parameter>(state, 'link').map(({ component, vhost, name }) => ({
      kind: component.replaceAll('-', ' '),
      name: `${name} in ${vhost}`,
    }));
    return [
      ...declared,
      ...others.filter(({ kind, name }) => !declared.some((own) => own.kind === kind && own.name === name)),
    ];
  },
  async release(run) {
    // One that has been made since is newer, and stays.
    for (const link of heldOf<Parameter>(run.state, 'link'))
      await run.waitFor(`RabbitMQ to take ${link.name}`, () => management(run).addParameter(link));
  },
};

const FILE = 'rabbitmq.json';

/** RabbitMQ exports the bindings of an internal exchange, but not the exchange. */
async function exportDefinitions(run: Run): Promise<Exported> {
  const api = management(run);
  const [own, all] = await Promise.all([api.exportDefinitions(), api.exchanges()]);
  const internal = all.filter((each) => each.internal && !each.name.startsWith('amq.'));
  return { ...own, exchanges: [...(own.exchanges ?? []), ...internal] };
}

/** RabbitMQ's own export has no internal exchange, and for one binding to nothing RabbitMQ refuses the whole file. */
function usableBindings(run: Run, { exchanges = [], bindings = [] }: Exported): Exported['bindings'] {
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

  save: async (run) => ({ [FILE]: toJson(await exportDefinitions(run)) }),
  async restore(run, component, { files }) {
    // Consul's snapshot names the old brokers, and the new ones would wait for them.
    if (!(await readJob(run))) await ifAvailable(unlessRefused(deleteKey(run), 403));
    await applyPhases(run, component, phasesUpTo(run, component, JOB).flat());
    run.progress.step('rabbitmq', 'restoring the definitions');
    const definitions = parseAnswer(`The archive's ${FILE}`, exported(), await fromJson(files[FILE]));
    if (definitions.users.length === 0)
      run.progress.note("The server that made this archive ran no broker, so it lacks RabbitMQ's definitions");
    // The administrator keeps the password that is in Vault now, which a backup without Vault would not know.
    const { username } = await adminLogin(run);
    const users = definitions.users.filter(({ name }) => name !== username);
    const parameters = run.stack.isHeld ? await holdLinks(run, definitions) : definitions.parameters;
    const body = { ...definitions, users, parameters, bindings: usableBindings(run, definitions) };
    await run.waitFor('RabbitMQ', () => management(run).importDefinitions(body));
  },
};

/** The job in a snapshot of Nomad is pinned to the old hosts, and is made again for the new. */
export async function dropRestoredJob(run: Run): Promise<void> {
  if (isOwnJob(await readJob(run))) await nomadOf(run).stopJob(JOB, { purges: true });
}
