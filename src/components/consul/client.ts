import { Consul, CONSUL_CAUGHT_UP, CONSUL_TOKEN_HEADER } from '../../programs/consul/client.ts';
import { CONSUL_SAYS } from '../../programs/consul/messages.ts';
import { fileFromEnvironment } from '../agent/endpoints.ts';
import { agentProgram } from '../agent/program.ts';
import { CONSUL } from './names.ts';

export const consulCluster = agentProgram({
  name: 'consul',
  program: 'Consul',
  port: CONSUL.httpsPort,
  tokenHeader: CONSUL_TOKEN_HEADER,
  options: { notReady: CONSUL_SAYS.notReady, whenCaughtUp: CONSUL_CAUGHT_UP },
  agentOptions: { notReady: CONSUL_SAYS.agentNotReady },
  externalOptions({ stack }) {
    const { CONSUL_HTTP_TOKEN, CONSUL_NAMESPACE, CONSUL_PARTITION } = process.env;
    return {
      headers: {
        [CONSUL_TOKEN_HEADER]: CONSUL_HTTP_TOKEN || fileFromEnvironment('CONSUL_HTTP_TOKEN_FILE')?.trim(),
        'x-consul-namespace': CONSUL_NAMESPACE,
        'x-consul-partition': CONSUL_PARTITION,
      },
      whenForbidden: `CONSUL_HTTP_TOKEN must be valid, and needs this policy:\n\n${stack.render('consul/policy-warrenctl.hcl')}`,
    };
  },
  client: (_, api) => new Consul(api),
});

export const consulOf = consulCluster.of;
export const consulOn = consulCluster.on;
