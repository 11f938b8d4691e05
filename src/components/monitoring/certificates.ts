// No program here tells when its certificates end. `apply` issues them, so it keeps that in a key that Prometheus reads.
import { X509Certificate } from 'node:crypto';
import type { ApiResource } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import { storedCertificates } from '../agent/certificates.ts';
import { consulOf } from '../consul/client.ts';
import { METRICS_KEYS } from '../consul/names.ts';
import { chainOf } from '../pki/chain.ts';

const KEY = `${METRICS_KEYS}certificates`;

async function metrics(run: Run): Promise<string> {
  const { pki } = run.config;
  const { ca, agents } = storedCertificates(run);
  const [intermediate, ...above] = pki ? await chainOf(run, pki.mount) : [];
  const groups = { agents, 'agents-ca': [ca], 'intermediate-ca': [intermediate], 'root-ca': above };
  const seconds = (time: string): number => Date.parse(time) / 1000;
  const certificates = Object.entries(groups).flatMap(([name, pems]) =>
    pems
      .flatMap((pem) => (pem ? new X509Certificate(pem) : []))
      .map(({ validFrom, validTo }) => ({ name, start: seconds(validFrom), end: seconds(validTo) }))
      .sort((a, b) => a.end - b.end)
      .slice(0, 1),
  );
  return run.stack.render('monitoring/certificates.prom.hbs', { certificates });
}

export const certificateMetrics: ApiResource = {
  kind: 'Consul key',
  name: KEY,
  async observe(run) {
    const [found, wanted] = await Promise.all([consulOf(run).readKey(KEY), metrics(run)]);
    if (found === wanted) return undefined;
    const perform = (): Promise<void> => consulOf(run).writeKey(KEY, wanted);
    return { action: found === undefined ? 'create' : 'update', note: 'when the certificates end', perform };
  },
  async undo(run) {
    if ((await consulOf(run).readKey(KEY)) === undefined) return undefined;
    return { action: 'remove', perform: () => consulOf(run).deleteKey(KEY) };
  },
};
