// A visit with the state folder: over the run's SSH connections, and with the tokens that `env` prints.
import { agentClient, clientFor, nearestServers } from '../../components/agent/endpoints.ts';
import { OPERATOR_SECONDS, STOCK } from '../../components/agent/environment.ts';
import { serviceName } from '../../components/consul/names.ts';
import { adminLogin, brokerEndpoint, requireBrokers } from '../../components/rabbitmq/cluster/management.ts';
import { SERVICES } from '../../components/rabbitmq/names.ts';
import type { Agent } from '../../config/components.ts';
import { manages } from '../../config/rule.ts';
import { Run } from '../../engine/run.ts';
import { namesOf } from '../../engine/stack.ts';
import { messageOf, Unavailable } from '../../errors.ts';
import type { Endpoint } from '../../net/endpoint.ts';
import { ENVIRONMENTS } from './environments.ts';
import { API_PORTS, TITLES, type Visit, type Visited } from './visit.ts';

async function endpointOn(run: Run, program: Visited, name: string, port: number): Promise<Endpoint> {
  if (program !== 'rabbitmq') return (await agentClient(run, TITLES[program], { name }, port)).endpoint;
  const broker = (await run.onceItWorks('visited brokers', () => requireBrokers(run))).find(
    (each) => each.name === name,
  );
  return brokerEndpoint(run, broker ?? { name, address: name }, port);
}

export function ownersVisit(run: Run): Visit {
  const { config } = run;
  return {
    ends: Date.now() + OPERATOR_SECONDS * 1000,
    namespace: config.nomad?.namespace,
    brokersName: serviceName(config, SERVICES.amqps),

    async hosts(program) {
      if (program !== 'rabbitmq') return manages(config, program) ? namesOf(nearestServers(run)) : [];
      return config.rabbitmq ? namesOf(await run.onceItWorks('visited brokers', () => requireBrokers(run))) : [];
    },

    endpoint: (program, name, port = API_PORTS[program]) =>
      run.onceItWorks(`visited ${name} ${port}`, async () => {
        const endpoint = await endpointOn(run, program, name, port);
        // A visit may outlast a host's reboot, so the next try logs in anew.
        const dial: Endpoint['dial'] = () =>
          endpoint.dial().catch(async (error: unknown) => {
            await run.disconnect(name);
            throw new Unavailable(messageOf(error));
          });
        return { ...endpoint, dial, ahead: 0 };
      }),

    client: (endpoint) => clientFor(run, endpoint),

    token: (program: Agent) =>
      run.onceItWorks(`visitor's token for ${program}`, async () => {
        const { variables = {}, problems = [] } = (await ENVIRONMENTS[program]?.(run)) ?? {};
        return variables[STOCK[program].token] ?? Promise.reject(new Unavailable(problems.join(' ')));
      }),

    brokerLogin: () => run.onceItWorks('administrator', () => adminLogin(run)),
  };
}
