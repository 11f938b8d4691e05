// The shovels and federation links of a restored cluster. They would take messages from the clusters that they name.
import { heldOf, holdBack } from '../../backup/hold.ts';
import type { Holding } from '../../engine/life.ts';
import type { Run } from '../../engine/run.ts';
import type { Exported, Parameter } from '../../programs/rabbitmq/shapes.ts';
import { management } from './cluster/management.ts';
import { idOf, labelOf, wantedItems } from './topology/items.ts';
import { LEDGER_NAME, ledgerIn } from './topology/live.ts';

const isLink = ({ component }: Parameter): boolean => /^(shovel|federation-upstream)/.test(component);

/** Gives the other parameters. The shovels that warrenctl made are not kept, since `resume` makes those that are declared then. */
export async function holdLinks(run: Run, { parameters = [], global_parameters }: Exported): Promise<Parameter[]> {
  const ledger = global_parameters?.find(({ name }) => name === LEDGER_NAME)?.value;
  const made = ledgerIn(ledger).made;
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
    // One that has been made since is newer, and stays.
    for (const link of heldOf<Parameter>(run.state, 'link'))
      await run.waitFor(`RabbitMQ to take ${link.name}`, () => management(run).addParameter(link));
  },
};
