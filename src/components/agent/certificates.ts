import { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import type { File } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import type { KeyPair } from '../../x509.ts';

const YEAR = 365 * 86_400;

function stored({ state }: Run, name: string): KeyPair | undefined {
  const [certificate, key] = [state.get(`public/tls/${name}`), state.get(`tls/${name}/key`)];
  return certificate && key ? { certificate, key } : undefined;
}

function store({ state }: Run, name: string, pair: KeyPair): KeyPair {
  state.set(`public/tls/${name}`, pair.certificate);
  state.set(`tls/${name}/key`, pair.key);
  return pair;
}

/** The CA of the agents' own TLS. It lives in the state folder, since Vault cannot sign for its own start. */
export function bootstrapCa(run: Run): Promise<KeyPair> {
  return run.once('bootstrap CA', async () => {
    const ca = stored(run, 'ca');
    if (ca) return ca;
    const { createCa } = await import('../../x509.ts');
    return store(run, 'ca', await createCa(`warrenctl agents of ${run.config.name}`.slice(0, 64), 20 * YEAR));
  });
}

/** The share of a certificate's life that is still to come. */
export function lifeLeft({ validFrom, validTo }: Pick<X509Certificate, 'validFrom' | 'validTo'>): number {
  return (Date.parse(validTo) - Date.now()) / (Date.parse(validTo) - Date.parse(validFrom));
}

function stillServes(pem: string, names: string[]): boolean {
  const certificate = new X509Certificate(pem);
  const covers = (name: string): unknown => (isIP(name) ? certificate.checkIP(name) : certificate.checkHost(name));
  return lifeLeft(certificate) > 1 / 2 && names.every(covers);
}

/** A certificate from the bootstrap CA, good for a year. It is issued anew at half its life, or when its names change. */
function agentCertificate(run: Run, name: string, names: string[]): Promise<KeyPair> {
  return run.once(`certificate ${name}`, async () => {
    const pair = stored(run, name);
    if (pair && stillServes(pair.certificate, names)) return pair;
    const { issueCertificate } = await import('../../x509.ts');
    return store(run, name, await issueCertificate(await bootstrapCa(run), names, YEAR));
  });
}

/** The certificate that warrenctl itself presents. */
export function operatorCertificate(run: Run): Promise<KeyPair> {
  return agentCertificate(run, 'operator', ['operator.warrenctl']);
}

/** Where an agent finds its TLS files. */
export function tlsPaths(folder: string): { ca: string; certificate: string; key: string } {
  return { ca: `${folder}/tls/ca.pem`, certificate: `${folder}/tls/cert.pem`, key: `${folder}/tls/key.pem` };
}

/** An agent's CA, certificate and key. Every agent takes up new ones on a reload. */
export function tlsFiles(folder: string, group: string, name: string, names: string[]): File[] {
  const paths = tlsPaths(folder);
  const own = (run: Run): Promise<KeyPair> =>
    agentCertificate(run, name, [...new Set([...names, 'localhost', '127.0.0.1'])]);
  // A certificate is no secret, but its diff would tell a reader nothing, and a plan's is not the one that apply makes.
  const file = { kind: 'file', secret: true, effect: 'reload' } as const;
  return [
    { ...file, path: paths.ca, content: async (run) => (await bootstrapCa(run)).certificate },
    { ...file, path: paths.certificate, content: async (run) => (await own(run)).certificate },
    { ...file, path: paths.key, mode: 0o640, owner: `root:${group}`, content: async (run) => (await own(run)).key },
  ];
}

/** Drops an agent's certificate and key from the state. */
export function forgetCertificate({ state }: Run, name: string): void {
  state.delete(`public/tls/${name}`);
  state.delete(`tls/${name}/key`);
}
