import type { Environment } from '../../engine/life.ts';
import { Run } from '../../engine/run.ts';
import { agentEnvironment, OPERATOR_TOKEN } from '../agent/environment.ts';
import { consulCluster, consulOf } from './client.ts';

export function consulEnvironment(run: Run): Promise<Environment> {
  return agentEnvironment(run, {
    ...consulCluster,
    address: 'CONSUL_HTTP_ADDR',
    token: 'CONSUL_HTTP_TOKEN',
    showsCertificate: true,
    issue: (_, seconds) => consulOf(run).issueManagementToken(OPERATOR_TOKEN, seconds),
  });
}
