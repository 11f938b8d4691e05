import { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { manages } from '../../config/rule.ts';
import type { KeyPair } from '../../crypto/x509.ts';
import type { Rotation } from '../../engine/lifecycle/parts.ts';
import type { File } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import { incomingKey, ROTATION } from '../../engine/lifecycle/rotation-marks.ts';
import type { ComponentName } from '../../config/components.ts';
import { timestamp } from '../../text/words.ts';

const YEAR = 365 * 86_400;
/** Only `apply` renews an agent's certificate, and a cluster may be left alone for years. */
const AGENT_LIFE = 10 * YEAR;
const BOTH_CAS = `${ROTATION}both-cas`;
const NEXT_CA = `${ROTATION}next-ca`;

function stored({ state }: Run, name: string): KeyPair | undefined {
  const [certificate, key] = [state.get(`public/tls/${name}`), state.get(`tls/${name}/key`)];
  return certificate && key ? { certificate, key } : undefined;
}

function store({ state }: Run, name: string, pair: KeyPair): KeyPair {
  state.set(`public/tls/${name}`, pair.certificate);
  state.set(`tls/${name}/key`, pair.key);
  return pair;
}

async function newCa({ config }: Run, suffix = ''): Promise<KeyPair> {
  const { createCa } = await import('../../crypto/x509.ts');
  return createCa(`warrenctl agents of ${config.name}`.slice(0, 64 - suffix.length) + suffix, 20 * YEAR);
}

/** The CA of the agents' own TLS. It lives in the state folder, since Vault cannot sign for its own start. */
export function bootstrapCa(run: Run): Promise<KeyPair> {
  return run.once('bootstrap CA', async () => stored(run, 'ca') ?? store(run, 'ca', await newCa(run)));
}

/** That CA as PEM, and during its rotation the other one too. */
export async function trustedCas(run: Run): Promise<string> {
  return run.state.get(BOTH_CAS) ?? (await bootstrapCa(run)).certificate;
}

/** Every agent first trusts both CAs, then gets a certificate from the new one, and then trusts that alone. */
export const caRotation: Rotation = {
  what: "the agents' CA and certificates",
  async introduce(run) {
    if (run.state.get(BOTH_CAS)) return;
    const next = await newCa(run, ` ${timestamp()}`);
    run.state.set(BOTH_CAS, (await bootstrapCa(run)).certificate + next.certificate);
    run.state.set(NEXT_CA, next.certificate);
    run.state.set(incomingKey('tls/ca/key'), next.key);
  },
  async switchOver(run) {
    const [certificate, key] = [run.state.get(NEXT_CA), run.state.get(incomingKey('tls/ca/key'))];
    if (certificate && key) store(run, 'ca', { certificate, key });
    run.state.delete(incomingKey('tls/ca/key'));
  },
  withdraw: async ({ state }) => state.delete(BOTH_CAS),
};

/** The certificates that the state holds for the CA, and for the agents of the configuration's hosts. */
export function storedCertificates({ config, state }: Run): { ca: string | undefined; agents: string[] } {
  const isInUse = (key: string): boolean => {
    const [, program, host = ''] = /^public\/tls\/(consul|vault|nomad)\/(.+)/.exec(key) ?? [];
    const roles = Object.hasOwn(config.hosts, host) ? config.hosts[host]?.roles : undefined;
    if (!roles || !manages(config, program as ComponentName)) return false;
    return program === 'consul' || (program === 'vault' ? roles.includes('server') : roles.length > 0);
  };
  return { ca: state.get('public/tls/ca'), agents: state.entries().flatMap(([key, pem]) => (isInUse(key) ? pem : [])) };
}

/** The share of a certificate's life that is still to come. */
export function lifeLeft({ validFrom, validTo }: Pick<X509Certificate, 'validFrom' | 'validTo'>): number {
  return (Date.parse(validTo) - Date.now()) / (Date.parse(validTo) - Date.parse(validFrom));
}

function stillServes(pem: string, names: string[], ca: KeyPair): boolean {
  const certificate = new X509Certificate(pem);
  const covers = (name: string): unknown => (isIP(name) ? certificate.checkIP(name) : certificate.checkHost(name));
  const issuer = new X509Certificate(ca.certificate);
  const needed = Math.min(Date.now() + (AGENT_LIFE / 2) * 1000, Date.parse(issuer.validTo));
  return Date.parse(certificate.validTo) >= needed && names.every(covers) && certificate.checkIssued(issuer);
}

/** A certificate from the bootstrap CA. It is issued anew at half its life, or when its names or its CA change. */
function agentCertificate(run: Run, name: string, names: string[]): Promise<KeyPair> {
  return run.once(`certificate ${name}`, async () => {
    const pair = stored(run, name);
    if (pair && stillServes(pair.certificate, names, await bootstrapCa(run))) return pair;
    const { issueCertificate } = await import('../../crypto/x509.ts');
    return store(run, name, await issueCertificate(await bootstrapCa(run), names, AGENT_LIFE));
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

/** Who may have to restart for a rotation that changes none of their files. */
type Restart = 'vault' | 'nomad-clients';

const restartKey = (who: Restart): string => `public/restarts/${who}`;

/** Has the next apply restart them, together with whatever else it restarts them for. */
export function restartAtNextApply(who: Restart): (run: Run) => Promise<void> {
  return async ({ state }) => state.set(restartKey(who), new Date().toISOString());
}

/** PEM may have any text between its blocks. */
function restartNote({ state }: Run, who?: Restart): string {
  const time = who && state.get(restartKey(who));
  return time ? `Restarted for the rotation of ${time}.\n` : '';
}

/** An agent's CA, certificate and key. A reload takes up a new certificate, but not in every place a new CA. */
export function tlsFiles(folder: string, group: string, name: string, names: string[], restart?: Restart): File[] {
  const paths = tlsPaths(folder);
  const own = (run: Run): Promise<KeyPair> =>
    agentCertificate(run, name, [...new Set([...names, 'localhost', '127.0.0.1'])]);
  // A certificate is no secret, but its diff would tell a reader nothing, and a plan's is not the one that apply makes.
  const file = { kind: 'file', secret: true, effect: 'reload' } as const;
  return [
    {
      ...file,
      path: paths.ca,
      content: async (run) => (await trustedCas(run)) + restartNote(run, restart),
      effect: 'restart',
    },
    { ...file, path: paths.certificate, content: async (run) => (await own(run)).certificate },
    { ...file, path: paths.key, mode: 0o640, owner: `root:${group}`, content: async (run) => (await own(run)).key },
  ];
}

/** Drops an agent's certificate and key from the state. */
export function forgetCertificate({ state }: Run, name: string): void {
  state.delete(`public/tls/${name}`);
  state.delete(`tls/${name}/key`);
}
