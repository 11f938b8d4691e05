// Consul's agent keeps the token that a service or a check was registered with, and Nomad never registers one again.
import { Run } from '../../engine/run.ts';
import type { Member } from '../../engine/stack.ts';
import { Unavailable } from '../../errors.ts';
import { tokenSecret } from '../consul/acl.ts';
import { consulOn } from '../consul/client.ts';
import { BROKER_SERVICES } from './names.ts';

/** Has a host's services of jobs registered under its present token. The brokers are new since that was made. */
export async function registerAgain(run: Run, host: Member): Promise<void> {
  const agent = consulOn(run, host);
  const own = agent.withToken(tokenSecret(run, `nomad-${host.name}`));
  const brokers: string[] = run.config.rabbitmq ? Object.values(BROKER_SERVICES) : [];
  const services = Object.values(await agent.agentServices()).filter(
    ({ ID, Service }) => ID.startsWith('_nomad-task-') && !brokers.includes(Service),
  );
  const checks = Object.values(await agent.agentChecks()).filter(({ ServiceID }) =>
    services.some(({ ID }) => ID === ServiceID),
  );
  for (const service of services) await own.registerAgain(service);
  // No release tells a check's whole definition, so Nomad has to register those. It puts back a missing one within 30 s.
  for (const { CheckID } of checks) await own.deregisterCheck(CheckID);
  await run.waitFor(`the checks of the jobs on ${host.name} to pass again`, async () => {
    const [now, left] = await Promise.all([agent.agentChecks(), agent.agentServices()]);
    const late = checks.find(
      ({ CheckID, ServiceID, Status }) => Status === 'passing' && left[ServiceID] && now[CheckID]?.Status !== 'passing',
    );
    if (late) throw new Unavailable(`That of ${late.ServiceID} is ${now[late.CheckID]?.Status ?? 'missing'}.`);
  });
}
