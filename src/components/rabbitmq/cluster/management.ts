// Who the brokers are, as Consul lists them, and the way to their management API.
import { connect } from 'node:net';
import { ifAvailable } from '../../../async.ts';
import { manages } from '../../../config/rule.ts';
import type { Run } from '../../../engine/run.ts';
import { Unavailable } from '../../../errors.ts';
import { Api, type ApiOptions, unlessRefused } from '../../../net/api.ts';
import type { Endpoint } from '../../../net/endpoint.ts';
import type { ServiceInstance } from '../../../programs/consul/shapes.ts';
import { basicAuthorization, type Login, Management } from '../../../programs/rabbitmq/management.ts';
import { AHEAD, clientFor, distanceTo } from '../../agent/endpoints.ts';
import { consulOf } from '../../consul/client.ts';
import { nodeName } from '../../consul/names.ts';
import { nomadOf } from '../../nomad/client.ts';
import { rootCertificate } from '../../pki/chain.ts';
import { pkiOf } from '../../pki/names.ts';
import { readSecret, type SecretData } from '../../vault/resources.ts';
import { JOB, PORTS, SECRETS, SERVICES } from '../names.ts';

export interface Broker {
  /** Its host's name in Consul. */
  name: string;
  address: string;
}

/** The ids of the job's allocations, or undefined while Nomad cannot say. Nomad is asked once about the same entries. */
async function allocationIds(run: Run, entries: ServiceInstance[]): Promise<string[] | undefined> {
  if (entries.length === 0) return [];
  const key = `allocations for ${entries.map(({ ServiceID }) => ServiceID).join()}`;
  const asking = run.onceItWorks(key, () => nomadOf(run).allocations(JOB));
  return (await ifAvailable(unlessRefused(asking, 403)))?.map(({ ID }) => ID);
}

/** The entries under the brokers' name in Consul: their own, and those that a neighbour has made. */
export async function catalogEntries(run: Run): Promise<Record<'own' | 'others', ServiceInstance[]>> {
  const entries = await consulOf(run).instances(SERVICES.amqps);
  const ids = await allocationIds(run, entries);
  const isOwn = ({ ServiceID, ServicePort }: ServiceInstance): boolean =>
    ids ? ids.some((id) => ServiceID.includes(id)) : ServicePort === PORTS.amqps;
  return { own: entries.filter(isOwn), others: entries.filter((entry) => !isOwn(entry)) };
}

/** The brokers that Nomad has registered in Consul, healthy or not. */
export async function findBrokers(run: Run): Promise<Broker[]> {
  const { own } = await catalogEntries(run);
  // An entry keeps the address that its host had when the broker was placed.
  const present = (name: string): string | undefined =>
    manages(run.config, 'nomad') ? run.stack.hosts.find((host) => host.name === name)?.address : undefined;
  const brokers = new Map(
    own.map(({ Node, Address, ServiceAddress }) => [Node, present(Node) ?? (ServiceAddress || Address)]),
  );
  return [...brokers].map(([name, address]) => ({ name, address })).sort((a, b) => a.name.localeCompare(b.name));
}

const OPTIONS: ApiOptions = {
  whenUnavailable: 'See `nomad job status rabbitmq`.',
  whenForbidden:
    "The administrator's login in Vault is not the one in the brokers' data. Set it there with `rabbitmqctl change_password`.",
};

/** The brokers in Consul, where the work cannot go on without one. */
export async function requireBrokers(run: Run): Promise<[Broker, ...Broker[]]> {
  const [first, ...others] = await findBrokers(run);
  if (first) return [first, ...others];
  throw new Unavailable('No broker is registered in Consul.', OPTIONS.whenUnavailable);
}

/** A broker's name in RabbitMQ. Its data is filed under it. */
export function erlangName(run: Run, { name }: Pick<Broker, 'name'>): string {
  return `rabbit@${nodeName(run.config, name)}`;
}

/** A broker's port: through SSH where its host is in the configuration, else directly. */
export function endpointOf(run: Run, { name, address }: Broker, port: number, tls: Endpoint['tls']): Endpoint {
  const dial: Endpoint['dial'] = async () =>
    Object.hasOwn(run.config.hosts, name)
      ? (await run.connection(name)).dial(address, port)
      : connect({ host: address, port });
  return {
    label: `RabbitMQ on ${name}`,
    host: nodeName(run.config, name),
    port,
    tls,
    dial,
    ...(Object.hasOwn(run.config.hosts, name) && {
      distance: distanceTo(run, name),
      ahead: run.stack.workers[0]?.name === name ? AHEAD / 2 : 1,
    }),
  };
}

export async function brokerEndpoint(run: Run, broker: Broker, port: number): Promise<Endpoint> {
  return endpointOf(run, broker, port, { ca: await rootCertificate(run) });
}

/** A secret that holds a login. While a rotation is under way, the administrator's also holds `next_password`. */
export async function storedLogin(
  run: Run,
  path: string,
): Promise<{ data: SecretData & Login; metadata: { version: number } }> {
  const { kv_mount: kv } = pkiOf(run.config);
  const secret = await readSecret(run, kv, path);
  const { username, password } = secret?.data ?? {};
  if (secret && username && password) return { ...secret, data: { ...secret.data, username, password } };
  throw new Unavailable(`The login ${kv}/${path} is not in Vault.`, 'Run `warrenctl apply pki rabbitmq`.');
}

/** Whether the brokers take a login of a user who may use the management API. */
export async function isAccepted(run: Run, login: Login): Promise<boolean> {
  return new Management(() => managementAs(run, login)).acceptsLogin();
}

/** The administrator's login that works now, even after a rotation that was cut short. */
export async function adminLogin(run: Run): Promise<Login> {
  const { username, password, next_password: next } = (await storedLogin(run, SECRETS.admin)).data;
  const isRotated = next !== undefined && (await isAccepted(run, { username, password: next }));
  return { username, password: isRotated ? next : password };
}

async function managementAs(run: Run, login: Login, brokers?: Broker[]): Promise<Api> {
  const clients = (brokers ?? (await requireBrokers(run))).map((broker) =>
    run.onceItWorks(`management on ${broker.name}`, async () =>
      clientFor(run, await brokerEndpoint(run, broker, PORTS.management)),
    ),
  );
  return new Api(await Promise.all(clients), { ...OPTIONS, headers: basicAuthorization(login) });
}

/** The management API, as the administrator, on the first of the brokers that answers. */
export function management(run: Run, brokers?: Broker[]): Management {
  return new Management(async () =>
    managementAs(run, await run.onceItWorks('administrator', () => adminLogin(run)), brokers),
  );
}
