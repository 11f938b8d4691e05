import { type Path, type Problem, quote } from '../../../config/faults.ts';
import { suggestion } from '../../../config/nearest.ts';
import type { Config } from '../../../config/types.ts';
import { appNames, userPrefix } from '../names.ts';
import { OWN_EXCHANGE_TYPES, PLUGIN_FOR } from '../plugins.ts';
import { type RabbitmqConfig, virtualHostsOf } from '../schema.ts';
import { rabbitmqFeatures, taggedVersion } from '../versions.ts';
import { BUILT_IN, idOf, type Item, wantedItems } from './items.ts';
import type { ShovelEnd } from './schema.ts';

/** A rule for a configuration that has the section. Its paths start there. */
export type SectionRule = (rabbitmq: RabbitmqConfig, config: Config) => Iterable<Problem>;

type Lookup = (path: Path, kind: 'queue' | 'exchange', vhost: string, name: string) => Problem[];

/** Gives a problem for a name that nothing declares. */
function lookupIn(rabbitmq: RabbitmqConfig): Lookup {
  const items = wantedItems(rabbitmq);
  const ids = new Set(items.filter(({ kind }) => kind === 'queue' || kind === 'exchange').map(idOf));
  return (path, kind, vhost, name) => {
    if (ids.has(idOf({ kind, vhost, name })) || (kind === 'exchange' && BUILT_IN.test(name))) return [];
    const names = items.filter((item) => item.kind === kind && item.vhost === vhost).map((item) => item.name);
    const cure = names.length > 0 ? suggestion(name, names) : 'Declare it';
    return [{ path, message: `is ${quote(name)}, and no such ${kind} is declared in ${quote(vhost)}. ${cure}` }];
  };
}

function* endProblems(lookUp: Lookup, path: Path, vhost: string, end: ShovelEnd): Iterable<Problem> {
  const { queue, exchange, routing_key, remote, virtual_host = vhost } = end;
  if ((queue === undefined) === (exchange === undefined))
    yield { path, message: 'should have either a queue or an exchange' };
  else if (queue !== undefined && routing_key !== undefined)
    yield { path: [...path, 'routing_key'], message: 'cannot go with a queue' };
  else if (exchange !== undefined && routing_key === undefined && path.at(-1) === 'from')
    yield { path, message: 'needs a routing_key, to say what to take from the exchange' };
  else if (remote !== undefined) {
    if (end.virtual_host !== undefined)
      yield { path: [...path, 'virtual_host'], message: 'cannot go with remote, whose URL names the virtual host' };
  } else {
    // A shovel would declare a missing queue itself, as a classic one.
    const kind = queue === undefined ? 'exchange' : 'queue';
    yield* lookUp([...path, kind], kind, virtual_host, queue ?? exchange ?? '');
  }
}

function pluginsFor(item: Item, { version, image }: RabbitmqConfig): string[] {
  if (item.kind === 'federation upstream') return ['federation'];
  const { hasModulusHash } = rabbitmqFeatures(version ?? taggedVersion(image ?? ''));
  const words =
    item.kind === 'binding'
      ? [item.settings.source].filter((name) => BUILT_IN.test(name))
      : item.kind === 'policy'
        ? Object.keys(Object(item.settings['definition']))
        : item.kind === 'exchange'
          ? [String(item.settings['type'])]
          : [];
  return words.flatMap((word) => (word === 'x-modulus-hash' && hasModulusHash ? [] : (PLUGIN_FOR.get(word) ?? [])));
}

export const topologyRules: SectionRule[] = [
  function* virtualHostsAreDeclared(rabbitmq) {
    const declared = virtualHostsOf(rabbitmq);
    const uses = [
      ...Object.entries(rabbitmq.applications).flatMap(([name, { permissions }]) =>
        Object.keys(permissions).map((host) => ['applications', name, 'permissions', host]),
      ),
      ...Object.keys(rabbitmq.topology).map((host) => ['topology', host]),
    ];
    for (const path of uses) {
      const host = path.at(-1) ?? '';
      if (!declared.includes(host))
        yield { path, message: `is not in rabbitmq.virtual_hosts. ${suggestion(host, declared)}` };
    }
  },

  function* bindingsHaveSources(rabbitmq) {
    const lookUp = lookupIn(rabbitmq);
    for (const [vhost, inside] of Object.entries(rabbitmq.topology)) {
      for (const key of ['exchanges', 'queues'] as const) {
        for (const [name, { bindings }] of Object.entries<(typeof inside)[typeof key][string]>(inside[key])) {
          for (const [index, { exchange }] of bindings.entries())
            yield* lookUp(['topology', vhost, key, name, 'bindings', index, 'exchange'], 'exchange', vhost, exchange);
        }
      }
    }
  },

  function* topicsHaveExchanges(rabbitmq) {
    const lookUp = lookupIn(rabbitmq);
    for (const [name, { permissions }] of Object.entries(rabbitmq.applications)) {
      for (const [vhost, { topics = {} }] of Object.entries(permissions)) {
        const path = ['applications', name, 'permissions', vhost, 'topics'];
        for (const exchange of Object.keys(topics)) yield* lookUp([...path, exchange], 'exchange', vhost, exchange);
      }
    }
  },

  function* pluginsAreOn(rabbitmq) {
    const named = new Set<string>(rabbitmq.plugins);
    for (const item of wantedItems(rabbitmq)) {
      for (const plugin of pluginsFor(item, rabbitmq).filter((each) => !named.has(each))) {
        named.add(plugin);
        const message = `should have ${plugin}, for the ${item.kind} ${quote(item.name)} in ${quote(item.vhost)}`;
        yield { path: ['plugins'], message };
      }
    }
  },

  function* exchangeTypesAreKnown(rabbitmq, { templates }) {
    // A template of the user's own may turn on any plugin.
    if (templates) return;
    for (const { kind, vhost, name, settings } of wantedItems(rabbitmq)) {
      const type = kind === 'exchange' ? String(settings['type']) : 'direct';
      if (OWN_EXCHANGE_TYPES.includes(type) || PLUGIN_FOR.has(type)) continue;
      const plugin = type === 'x-delayed-message' ? 'rabbitmq_delayed_message_exchange, a plugin' : 'a plugin';
      const message = `has the exchange ${quote(name)} in ${quote(vhost)}, whose type ${quote(type)} needs ${plugin} that does not come with RabbitMQ. Use an image that has it, and list it in your own template rabbitmq/enabled_plugins`;
      yield {
        path: [Object.hasOwn(rabbitmq.topology[vhost]?.exchanges ?? {}, name) ? 'topology' : 'definitions'],
        message,
      };
    }
  },

  function* movingInHasItsFile({ definitions, drain_from, import_users, plugins }) {
    const message = 'needs rabbitmq.definitions, the file that the old cluster has exported';
    if (import_users && !definitions) yield { path: ['import_users'], message };
    if (drain_from === undefined) return;
    if (!definitions) yield { path: ['drain_from'], message };
    if (!plugins.includes('shovel')) yield { path: ['drain_from'], message: 'needs shovel in rabbitmq.plugins' };
  },

  function* importedUsersAreNoApplications({ definitions, import_users, applications }) {
    for (const [name, { login }] of import_users ? Object.entries(applications) : []) {
      const taken = definitions?.users.find(
        (user) =>
          user.name === appNames(name).user ||
          (login !== 'certificate' && user.name.startsWith(userPrefix(name, login))),
      );
      if (taken)
        yield {
          path: ['applications', name],
          message: `would log in as ${quote(taken.name)}, a user of rabbitmq.definitions. Give it another name`,
        };
    }
  },

  function* shovelsHaveEnds(rabbitmq) {
    const lookUp = lookupIn(rabbitmq);
    for (const [vhost, { shovels }] of Object.entries(rabbitmq.topology)) {
      for (const [name, { from, to }] of Object.entries(shovels)) {
        const path = ['topology', vhost, 'shovels', name];
        if (!rabbitmq.plugins.includes('shovel')) yield { path, message: 'needs shovel in rabbitmq.plugins' };
        yield* endProblems(lookUp, [...path, 'from'], vhost, from);
        yield* endProblems(lookUp, [...path, 'to'], vhost, to);
        const placeOf = ({ remote, virtual_host = vhost, queue }: ShovelEnd): string =>
          JSON.stringify([remote, virtual_host, queue]);
        if (from.queue !== undefined && placeOf(from) === placeOf(to))
          yield { path, message: 'would put messages back into the queue that it takes them from' };
      }
    }
  },
];
