import { ifAvailable } from '../../async.ts';
import { manages } from '../../config/rule.ts';
import type { ServiceStatus } from '../../engine/component.ts';
import type { Run } from '../../engine/run.ts';
import { Unavailable } from '../../errors.ts';
import { certificateOf } from '../../net/endpoint.ts';
import { statusOn } from '../agent/status.ts';
import { servingBrokers } from './cluster/health.ts';
import { type Broker, endpointOf, findBrokers, management } from './cluster/management.ts';
import { knownBrokers } from './known-brokers.ts';
import { surveyToReport } from './mend/survey.ts';
import { PORTS } from './names.ts';

/** Only its date is read, so it needs no CA from a Vault that may be sealed. */
async function certificateEnd(run: Run, broker: Broker): Promise<string> {
  const endpoint = endpointOf(run, broker, PORTS.management, { rejectUnauthorized: false });
  return new Date((await certificateOf(endpoint)).validTo).toISOString();
}

/** The handshakes run beside the survey. Only those of brokers that are up are waited for. */
async function askForEnds(run: Run): Promise<Map<string, Promise<string | undefined>>> {
  const known = await knownBrokers(run);
  const hosts = run.stack.hosts.filter(({ name }) => known.includes(name));
  const ends = new Map(hosts.map((host) => [host.name, ifAvailable(certificateEnd(run, host))]));
  void Promise.allSettled(ends.values());
  return ends;
}

/** Each host tells, so it holds while Consul, Vault or Nomad is down.  */
async function fromHosts(run: Run): Promise<ServiceStatus[]> {
  const [survey, ends] = await Promise.all([surveyToReport(run), askForEnds(run)]);
  const { causes } = survey;
  const hosts = run.stack.hosts.filter(({ name }) => survey.looks.some((look) => look.name === name));
  return run.onEach(hosts, async (host): Promise<ServiceStatus> => {
    const cause = causes.find((each) => each.host === host.name);
    if (cause) return { host: host.name, state: 'down', reason: cause.message };
    const version = survey.looks.find(({ name }) => name === host.name)?.view?.version;
    return { host: host.name, version, state: 'up', certificateExpires: await ends.get(host.name) };
  });
}

/** On an external Nomad's hosts, only the management API tells, and its login is in Vault. */
async function fromManagement(run: Run): Promise<ServiceStatus[]> {
  const isShown = (name: string): boolean =>
    !Object.hasOwn(run.config.hosts, name) || run.stack.hosts.some((host) => host.name === name);
  const serving = await servingBrokers(run);
  const brokers = (await findBrokers(run)).filter(({ name }) => isShown(name));
  return run.onEach(brokers, (broker) =>
    statusOn(broker.name, async () => {
      const certificateExpires = await certificateEnd(run, broker);
      if (!serving.includes(broker.name)) throw new Unavailable(`${broker.name}: the broker takes no clients.`);
      return { version: await management(run, [broker]).version(), state: 'up', certificateExpires };
    }),
  );
}

export function rabbitmqStatus(run: Run): Promise<ServiceStatus[]> {
  return manages(run.config, 'nomad') ? fromHosts(run) : fromManagement(run);
}
