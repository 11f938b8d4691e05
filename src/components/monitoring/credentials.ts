import { manages } from '../../config/rule.ts';
import type { Issued, OwnCredentials } from '../../engine/life.ts';
import { Failure } from '../../errors.ts';
import { CLUSTER_ID } from '../../state/generation.ts';
import { bootstrapCa, trustedCas } from '../agent/certificates.ts';
import { tokenKey } from '../consul/acl.ts';
import { rootCertificate } from '../pki/chain.ts';

export const TOKEN = 'monitoring';
/** Nobody would renew it. It ends sooner with the agents' CA, when that is rotated. */
const SECONDS = 10 * 365 * 86_400;

export const scraperCredentials: OwnCredentials = {
  fileNames: ['agents-ca.pem', 'cert.pem', 'key.pem', 'consul-token', 'rabbitmq-ca.pem'],
  advice: 'Prometheus looks for them in a folder named credentials, beside prometheus.yml.',
  async issue(run): Promise<Issued['files']> {
    const { config, state } = run;
    const token = state.get(tokenKey(TOKEN));
    const hasAgents = (['consul', 'vault', 'nomad'] as const).some((name) => manages(config, name));
    if ((hasAgents && !state.get(CLUSTER_ID)) || (manages(config, 'consul') && !token))
      throw new Failure('Monitoring has not been set up.', 'Run `warrenctl apply`.');
    const files: Issued['files'] = {};
    if (hasAgents) {
      const { issueCertificate } = await import('../../x509.ts');
      const { certificate, key } = await issueCertificate(await bootstrapCa(run), ['monitoring.warrenctl'], SECONDS);
      Object.assign(files, { 'agents-ca.pem': await trustedCas(run), 'cert.pem': certificate, 'key.pem': key });
    }
    if (token) files['consul-token'] = token;
    if (config.rabbitmq) files['rabbitmq-ca.pem'] = await rootCertificate(run);
    return files;
  },
};
