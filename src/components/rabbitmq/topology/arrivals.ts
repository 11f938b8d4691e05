// Whether a message can reach a queue that has no binding. The default exchange routes to every queue by its name.
import type { Run } from '../../../engine/run.ts';
import { some } from '../../../text/words.ts';
import { CLIENT_NAME } from '../cluster/amqp.ts';
import { adminLogin, management } from '../cluster/management.ts';
import { appNames, ENGINE_USER } from '../names.ts';
import type { Item } from './items.ts';

/** A pattern that only RabbitMQ can read may match. */
function allowsDefaultExchange(pattern: string): boolean {
  try {
    return pattern !== '' && new RegExp(pattern).test('amq.default');
  } catch {
    return true;
  }
}

/** Who may publish through it: every user but warrenctl's own, and those while a client of somebody else's has their login. */
export async function whyReachable(run: Run, { vhost }: Item): Promise<string | undefined> {
  const api = management(run);
  const [admin, permissions, connections] = await Promise.all([
    adminLogin(run),
    api.permissions(vhost),
    api.connections(vhost),
  ]);
  const isConnected = (name: string): boolean =>
    connections.some(
      ({ user, client_properties: own }) => user === name && own && own['connection_name'] !== CLIENT_NAME,
    );
  // Vault makes an application's user only when it logs in.
  const declared = Object.entries(run.config.rabbitmq?.applications ?? {}).map(([name, application]) => ({
    user: appNames(name).user,
    write: application.permissions[vhost]?.write ?? '',
  }));
  const writers = [...declared, ...permissions]
    .filter(
      ({ user, write }) =>
        allowsDefaultExchange(write) && (![admin.username, ENGINE_USER].includes(user) || isConnected(user)),
    )
    .map(({ user }) => user);
  return writers.length > 0
    ? `${some([...new Set(writers)], 3)} may publish to it through the default exchange`
    : undefined;
}
