// Consul's agent keeps the token that a service or a check was registered with, and Nomad never registers one again.
import { waitFor } from '../../async.ts';
import type { Run } from '../../engine/run.ts';
import type { Member } from '../../engine/stack.ts';
import { tokenSecret } from '../consul/acl.ts';
import { consulAgentApi, TOKEN_HEADER } from '../consul/client.ts';
import { BROKER_SERVICES } from './names.ts';

/** Nomad puts back a check that is missing within 30 s. */
const RETURN_SECONDS = 120;

interface Service {
  ID: string;
  Service: string;
}

type Checks = Record<string, { CheckID: string; ServiceID: string; Status: string }>;

/** Has a host's services of jobs registered under its present token. The brokers are new since that was made. */
export async function registerAgain(run: Run, host: Member): Promise<void> {
  const agent = await consulAgentApi(run, host);
  const own = agent.withHeaders({ [TOKEN_HEADER]: tokenSecret(run, `nomad-${host.name}`) });
  const brokers: string[] = run.config.rabbitmq ? Object.values(BROKER_SERVICES) : [];
  const services = Object.values(await agent.get<Record<string, Service>>('/v1/agent/services')).filter(
    ({ ID, Service }) => ID.startsWith('_nomad-task-') && !brokers.includes(Service),
  );
  const checksNow = async (): Promise<Checks> => agent.get<Checks>('/v1/agent/checks');
  const checks = Object.values(await checksNow()).filter(({ ServiceID }) =>
    services.some(({ ID }) => ID === ServiceID),
  );
  for (const { Service: Name, ...service } of services) {
    const fields = [
      'ID',
      'Kind',
      'Tags',
      'Address',
      'TaggedAddresses',
      'Port',
      'Meta',
      'Weights',
      'EnableTagOverride',
      'Proxy',
    ];
    const kept = Object.entries(service).filter(([field]) => fields.includes(field));
    await own.call('PUT', '/v1/agent/service/register', { Name, ...Object.fromEntries(kept) });
  }
  // No release tells a check's whole definition, so Nomad has to register those.
  for (const { CheckID } of checks) await own.call('PUT', `/v1/agent/check/deregister/${encodeURIComponent(CheckID)}`);
  const passed = checks.filter(({ Status }) => Status === 'passing');
  await waitFor(`the checks of the jobs on ${host.name} to pass again`, RETURN_SECONDS, async () => {
    const [now, left] = await Promise.all([checksNow(), agent.get<Record<string, Service>>('/v1/agent/services')]);
    return passed.every(({ CheckID, ServiceID }) => now[CheckID]?.Status === 'passing' || !left[ServiceID]);
  });
}
