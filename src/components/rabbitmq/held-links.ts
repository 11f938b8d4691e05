// The shovels and federation links of a restored cluster. They would take messages from the clusters that they name.
import { heldOf, holdBack } from '../../backup/hold.ts';
import { onceReady } from '../../backup/steps.ts';
import type { Holding } from '../../engine/life.ts';
import type { Run } from '../../engine/run.ts';
import { apiPath, managementApi } from './cluster/management.ts';
import type { Ledger } from './topology/decide.ts';
import { idOf, labelOf, wantedItems } from './topology/items.ts';
import { LEDGER_NAME } from './topology/live.ts';

interface Parameter {
  component: string;
  vhost: string;
  name: string;
  value: unknown;
}

export interface WithParameters {
  parameters?: Parameter[];
  global_parameters?: Pick<Parameter, 'name' | 'value'>[];
}

const isLink = ({ component }: Parameter): boolean => /^(shovel|federation-upstream)/.test(component);

/** Gives the other parameters. The shovels that warrenctl made are not kept, since `resume` makes those that are declared then. */
export async function holdLinks(
  run: Run,
  { parameters = [], global_parameters }: WithParameters,
): Promise<Parameter[]> {
  const ledger = global_parameters?.find(({ name }) => name === LEDGER_NAME)?.value;
  const made = ledger ? (JSON.parse(String(ledger)) as Ledger).made : [];
  for (const link of parameters.filter(isLink)) {
    const { component, vhost, name } = link;
    if (component !== 'shovel' || !made.includes(idOf({ kind: 'shovel', vhost, name })))
      holdBack(run.state, 'link', [component, vhost, name], link);
  }
  await run.state.save();
  return parameters.filter((each) => !isLink(each));
}

export const heldLinks: Holding = {
  list({ state, config: { rabbitmq } }) {
    const declared = (rabbitmq ? wantedItems(rabbitmq) : []).filter(({ kind }) => kind === 'shovel').map(labelOf);
    const others = heldOf<Parameter>(state, 'link').map(({ component, vhost, name }) => ({
      kind: component.replaceAll('-', ' '),
      name: `${name} in ${vhost}`,
    }));
    return [
      ...declared.map((name) => ({ kind: 'shovel', name })),
      ...others.filter(({ kind, name }) => kind !== 'shovel' || !declared.includes(name)),
    ];
  },
  async release(run) {
    for (const { component, vhost, name, value } of heldOf<Parameter>(run.state, 'link')) {
      await onceReady(`RabbitMQ to take ${name}`, async () => {
        const [api, path] = [await managementApi(run), apiPath('parameters', component, vhost, name)];
        // One that has been made since is newer.
        if (!(await api.find(path))) await api.call('PUT', path, { value });
      });
    }
  },
};
