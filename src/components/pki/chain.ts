import { X509Certificate } from 'node:crypto';
import type { Run } from '../../engine/run.ts';
import { Failure, Unavailable } from '../../errors.ts';
import { isLimited } from '../../crypto/limits.ts';
import { unlessRefused } from '../../net/api.ts';
import { vaultApi } from '../vault/client.ts';
import { findMount } from '../vault/resources.ts';
import { pkiOf } from './names.ts';

/** A mount's CA and those above it, as PEM. Empty where it has none. */
export async function chainOf(run: Run, mount: string): Promise<string[]> {
  // Without the mount, the request for its chain may be refused in any way.
  const reading = vaultApi(run).then((vault) => unlessRefused(vault.pem(mount, 'ca_chain'), 400));
  reading.catch(() => {});
  if (!(await findMount(run, 'mounts', mount))) return [];
  const found = (await reading)?.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];
  return found.map((pem) => `${pem}\n`);
}

/** The CA that issues, and those above it up to the root. */
function issuingChain(run: Run): Promise<{ chain: string[]; root: string }> {
  return run.onceItWorks('issuing chain', async () => {
    const { mount } = pkiOf(run.config);
    const chain = await chainOf(run, mount);
    const last = chain.at(-1);
    if (!last) throw new Unavailable(`Vault's mount ${mount} has no CA yet.`, 'Run `warrenctl apply pki`.');
    const certificate = new X509Certificate(last);
    if (certificate.subject === certificate.issuer) return { chain, root: last };
    throw new Failure(
      `The chain of the CA in Vault's mount ${mount} does not reach its root, which RabbitMQ needs.`,
      `Add it: vault write ${mount}/issuers/import/cert pem_bundle=@root.pem`,
    );
  });
}

/** The root that the brokers' certificates chain to. */
export async function rootCertificate(run: Run): Promise<string> {
  return (await issuingChain(run)).root;
}

export async function hasNameConstraints(run: Run): Promise<boolean> {
  return isLimited((await issuingChain(run)).chain);
}
