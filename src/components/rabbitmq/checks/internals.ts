import type { Check } from '../../../engine/component.ts';
import type { ValueOf } from '../../../programs/rabbitmq/evaluations.ts';
import { INTERNALS, MNESIA_INTERNALS } from '../../../programs/rabbitmq/internals.ts';
import { listed } from '../../../text/words.ts';
import { requireBrokers } from '../cluster/management.ts';
import { evaluate } from '../control.ts';
import { rabbitmqFeatures } from '../versions.ts';

const ALL = { ...INTERNALS, ...MNESIA_INTERNALS };

function lackingIn({ node, release, lacks }: ValueOf<'internals'>[number]): string[] {
  const lost = Object.entries(rabbitmqFeatures(release).hasMnesia ? ALL : INTERNALS).flatMap(([purpose, names]) =>
    names.filter((name) => lacks.includes(name)).map((name) => `${name} (for ${purpose})`),
  );
  return lost.length > 0 ? [`RabbitMQ ${release} on ${node} without ${listed(lost)}`] : [];
}

/** One broker asks the others, since each question starts Erlang. It needs a host that runs warrenctl's own Nomad. */
export const internalsCheck: Check = {
  id: 'rabbitmq.internals',
  subject: 'rabbitmq',
  should: 'each broker should have the private functions that warrenctl calls',
  async probe(run) {
    const [{ name }] = await requireBrokers(run);
    const brokers = await evaluate(run, name, 'internals', Object.values(ALL).flat().join(' '));
    const [was] = brokers.flatMap(lackingIn);
    const cure = 'Upgrade warrenctl, or set rabbitmq.image to a release that it supports.';
    return was ? { was, cure } : undefined;
  },
};
