import { manages, managesAgents } from '../../config/rule.ts';
import type { Config } from '../../config/types.ts';
import type { ApiResource } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import { Failure } from '../../errors.ts';
import type { Login } from '../../programs/rabbitmq/management.ts';
import { CLUSTER_ID } from '../../state/generation.ts';
import { bootstrapCa, trustedCas } from '../agent/certificates.ts';
import { tokenKey } from '../consul/acl.ts';
import { rootCertificate } from '../pki/chain.ts';
import { ownUser } from '../rabbitmq/access/users.ts';
import { storedLogin } from '../rabbitmq/cluster/management.ts';
import { randomPassword } from '../rabbitmq/job/vault-access.ts';
import { METRICS_SECRET, METRICS_USER } from '../rabbitmq/names.ts';
import { vaultSecret } from '../vault/resources.ts';

export const TOKEN = 'monitoring';
/** Nobody would renew it. It ends sooner with the agents' CA, when that is rotated. */
const SECONDS = 10 * 365 * 86_400;

export async function metricsLogin(run: Run): Promise<Login> {
  return (await storedLogin(run, METRICS_SECRET)).data;
}

/** The user that reads the brokers' metrics. */
export function metricsUser({ rabbitmq, pki }: Config): ApiResource[] {
  if (!rabbitmq || !pki) return [];
  return [
    vaultSecret(pki.kv_mount, METRICS_SECRET, () => ({ username: METRICS_USER, password: randomPassword() })),
    ownUser(METRICS_USER, 'monitoring', async (run) => (await metricsLogin(run)).password),
  ];
}

export const scraperCredentials = {
  fileNames: ['agents-ca.pem', 'cert.pem', 'key.pem', 'consul-token', 'rabbitmq-ca.pem', 'rabbitmq-password'],
  advice: 'Prometheus looks for them in a folder named credentials, beside prometheus.yml.',
  async issue(run: Run): Promise<Record<string, string>> {
    const { config, state } = run;
    const token = state.get(tokenKey(TOKEN));
    if ((managesAgents(config) && !state.get(CLUSTER_ID)) || (manages(config, 'consul') && !token))
      throw new Failure('Monitoring has not been set up.', 'Run `warrenctl apply`.');
    const files: Record<string, string> = {};
    if (managesAgents(config)) {
      const { issueCertificate } = await import('../../crypto/x509.ts');
      const { certificate, key } = await issueCertificate(await bootstrapCa(run), ['monitoring.warrenctl'], SECONDS);
      Object.assign(files, { 'agents-ca.pem': await trustedCas(run), 'cert.pem': certificate, 'key.pem': key });
    }
    if (token) files['consul-token'] = token;
    if (config.rabbitmq) {
      files['rabbitmq-ca.pem'] = await rootCertificate(run);
      files['rabbitmq-password'] = (await metricsLogin(run)).password;
    }
    return files;
  },
};
