import { X509Certificate } from 'node:crypto';
import type { Run } from '../../engine/run.ts';
import { Failure, Unavailable } from '../../errors.ts';
import { certificatesIn, isLimited } from '../../crypto/limits.ts';
import { unlessRefused } from '../../net/api.ts';
import { vaultApi } from '../vault/client.ts';
import { findMount } from '../vault/resources.ts';
import { pkiOf } from './names.ts';

const isRoot = (pem: string): boolean => {
  const { subject, issuer } = new X509Certificate(pem);
  return subject === issuer;
};

/** All that a mount hands out with a certificate. While the root is being replaced, the other root is at its end. */
async function bundleOf(run: Run, mount: string): Promise<string[]> {
  // Without the mount, the request for its chain may be refused in any way.
  const reading = vaultApi(run).then((vault) => unlessRefused(vault.pem(mount, 'ca_chain'), 400));
  reading.catch(() => {});
  if (!(await findMount(run, 'mounts', mount))) return [];
  return certificatesIn((await reading) ?? '');
}

/** A mount's CA and those above it, as PEM. Empty where it has none. */
export async function chainOf(run: Run, mount: string): Promise<string[]> {
  const bundle = await bundleOf(run, mount);
  return bundle.slice(0, bundle.findIndex(isRoot) + 1 || undefined);
}

/** The roots that the stack's certificates chain to, the oldest first. There are two while one replaces the other. */
export function trustedRoots(run: Run): Promise<string[]> {
  return run.onceItWorks('trusted roots', async () => {
    const { mount } = pkiOf(run.config);
    const bundle = await bundleOf(run, mount);
    if (bundle.length === 0)
      throw new Unavailable(`Vault's mount ${mount} has no CA yet.`, 'Run `warrenctl apply pki`.');
    const start = (pem: string): number => Date.parse(new X509Certificate(pem).validFrom);
    const roots = bundle.filter(isRoot).sort((a, b) => start(a) - start(b));
    if (roots.length > 0) return roots;
    throw new Failure(
      `The chain of the CA in Vault's mount ${mount} does not reach its root, which RabbitMQ needs.`,
      `Add it: vault write ${mount}/issuers/import/cert pem_bundle=@root.pem`,
    );
  });
}

/** The same as one PEM file. */
export async function rootCertificate(run: Run): Promise<string> {
  return (await trustedRoots(run)).join('');
}

export function hasNameConstraints(run: Run): Promise<boolean> {
  return run.onceItWorks('name constraints', async () => isLimited(await chainOf(run, pkiOf(run.config).mount)));
}
