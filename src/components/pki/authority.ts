import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import type { ApiResource } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import type { Stack } from '../../engine/stack.ts';
import { Failure, messageOf, Unavailable, UsageFailure } from '../../errors.ts';
import { isPermitted, permittedDomains } from '../../name-constraints.ts';
import { unlessRefused } from '../../net/api.ts';
import { listed } from '../../text/words.ts';
import type { KeyPair } from '../../x509.ts';
import { vaultApi } from '../vault/client.ts';
import { vaultAddress } from '../vault/names.ts';
import { heldInMount } from '../vault/others.ts';
import { findMount, MANAGED, permitted, vaultEntry, vaultMount } from '../vault/resources.ts';
import { pkiOf, stackDomains } from './names.ts';
import type { PkiConfig } from './schema.ts';

const KEY = { key_type: 'ec', key_bits: 256 };

/** A mount's CA and those above it, as PEM. Empty where it has none. */
export async function chainOf(run: Run, mount: string): Promise<string[]> {
  if (!(await findMount(run, 'mounts', mount))) return [];
  const found = await unlessRefused(
    (await vaultApi(run)).read<{ certificate?: string }>(`${mount}/cert/ca_chain`),
    400,
  );
  return (found?.certificate?.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? []).map(
    (pem) => `${pem}\n`,
  );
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
  return (await issuingChain(run)).chain.some((pem) => permittedDomains(pem));
}

async function readOwnRoot(files: NonNullable<PkiConfig['root']>): Promise<KeyPair> {
  try {
    const [certificate, key] = await Promise.all([readFile(files.certificate, 'utf8'), readFile(files.key, 'utf8')]);
    const parsed = new X509Certificate(certificate);
    if (!parsed.ca) throw new Error(`${files.certificate} is not a CA`);
    if (key.includes('ENCRYPTED')) throw new Error(`${files.key} is encrypted`);
    if (!parsed.checkPrivateKey(createPrivateKey(key)))
      throw new Error(`${files.key} is not the key of ${files.certificate}`);
    return { certificate, key };
  } catch (error) {
    throw new UsageFailure(`pki.root cannot sign: ${messageOf(error)}.`);
  }
}

/** The signed intermediate, followed by the certificates above it. */
async function signedChain(run: Run, pki: PkiConfig, csr: string, ownRoot: KeyPair | undefined): Promise<string[]> {
  if (ownRoot) {
    const { signIntermediate } = await import('../../x509.ts');
    return [await signIntermediate(ownRoot, csr, pki.intermediate_ttl, stackDomains(run.config)), ownRoot.certificate];
  }
  const above = await chainOf(run, pki.root_mount);
  const rootLife = (Date.parse(new X509Certificate(above[0] ?? '').validTo) - Date.now()) / 1000;
  const body = {
    csr,
    use_csr_values: true,
    max_path_length: 0,
    permitted_dns_domains: stackDomains(run.config),
    ttl: Math.floor(Math.min(pki.intermediate_ttl, rootLife - 60)),
  };
  const signed = await (
    await vaultApi(run)
  ).write<{ certificate: string }>(`${pki.root_mount}/root/sign-intermediate`, body);
  return [`${signed.certificate}\n`, ...above];
}

/** Whether a mount has a CA. Throws if that one may not vouch for the stack's names, since no client would accept them. */
async function hasCa(run: Run, mount: string): Promise<boolean> {
  const chain = await chainOf(run, mount);
  for (const domains of chain.map(permittedDomains)) {
    const outside = stackDomains(run.config).filter((name) => domains && !isPermitted(name, domains));
    if (outside.length === 0) continue;
    throw new Failure(
      `The CA in Vault's mount ${mount} is valid only for ${listed(domains ?? [])}, and not for ${listed(outside)}.`,
      'Nothing was changed. Put pki.domain and pki.permitted_domains back. Only a new root CA can have other domains: build a second cluster, or start again with `warrenctl destroy rabbitmq pki --purge`.',
    );
  }
  return chain.length > 0;
}

function rootCa(pki: PkiConfig): ApiResource {
  const path = `${pki.root_mount}/root/generate/internal`;
  const body = { ...KEY, common_name: `${pki.domain.slice(0, 48)} Root CA`, ttl: pki.root_ttl };
  return {
    kind: 'root CA',
    name: pki.root_mount,
    async observe(run) {
      if (await hasCa(run, pki.root_mount)) return undefined;
      return permitted(run, [path], {
        action: 'create',
        note: body.common_name,
        perform: async () =>
          (await vaultApi(run)).write(path, { ...body, permitted_dns_domains: stackDomains(run.config) }),
      });
    },
  };
}

function intermediateCa(pki: PkiConfig): ApiResource {
  const [generate, setSigned] = [`${pki.mount}/intermediate/generate/internal`, `${pki.mount}/intermediate/set-signed`];
  const common_name = `${pki.domain.slice(0, 48)} Intermediate CA`;
  return {
    kind: 'intermediate CA',
    name: pki.mount,
    async observe(run) {
      if (await hasCa(run, pki.mount)) return undefined;
      const ownRoot = pki.root && (await readOwnRoot(pki.root));
      async function perform(): Promise<void> {
        const vault = await vaultApi(run);
        const { csr } = await vault.write<{ csr: string }>(generate, { ...KEY, common_name });
        await vault.write(setSigned, { certificate: (await signedChain(run, pki, csr, ownRoot)).join('\n') });
      }
      const paths = [generate, setSigned, ...(ownRoot ? [] : [`${pki.root_mount}/root/sign-intermediate`])];
      return permitted(run, paths, { action: 'create', note: common_name, perform });
    },
  };
}

/** A resource that is left out while `skips` holds. */
function unless(skips: (run: Run) => Promise<boolean>, resource: ApiResource): ApiResource {
  return { ...resource, observe: async (run) => ((await skips(run)) ? undefined : resource.observe(run)) };
}

/** A root stays for as long as others issue from the intermediate below it. */
function keptForIntermediate({ mount }: PkiConfig, resource: ApiResource): ApiResource {
  return {
    ...resource,
    async undo(run, purge) {
      const pending = await resource.undo?.(run, purge);
      if (!pending?.irreversible || !(await findMount(run, 'mounts', mount))) return pending;
      const others = await unlessRefused(heldInMount(run, mount, 'pki'), 403);
      return others?.length === 0
        ? pending
        : { action: 'keep', note: `${mount} stays, and chains to it`, perform: async () => {} };
    },
  };
}

/** Where certificates say that their CA and its revocation list are. An adopted mount keeps its own. */
function urls(stack: Stack, mount: string): ApiResource {
  const base = `${vaultAddress(stack)}/v1/${mount}`;
  const fields = { issuing_certificates: [`${base}/ca`], crl_distribution_points: [`${base}/crl`] };
  const isAdopted = async (run: Run): Promise<boolean> =>
    ((await findMount(run, 'mounts', mount)) ?? { description: MANAGED }).description !== MANAGED;
  return {
    ...unless(isAdopted, vaultEntry({ kind: 'URL setting', name: mount, path: `${mount}/config/urls`, fields })),
    undo: undefined,
  };
}

/** The root and the intermediate CA. A CA that is there already is never replaced. */
export function authorityResources(stack: Stack, pki: PkiConfig): ApiResource[] {
  const mount = (path: string, seconds: number): ApiResource =>
    vaultMount('mounts', path, { type: 'pki', config: { max_lease_ttl: `${seconds}s` } });
  // An adopted intermediate has its root elsewhere.
  const needsNoRoot = async (run: Run): Promise<boolean> =>
    (await chainOf(run, pki.mount)).length > 0 && (await chainOf(run, pki.root_mount)).length === 0;
  const root = pki.root ? [] : [mount(pki.root_mount, pki.root_ttl), urls(stack, pki.root_mount), rootCa(pki)];
  return [
    ...root.map((resource) => keptForIntermediate(pki, unless(needsNoRoot, resource))),
    mount(pki.mount, pki.intermediate_ttl),
    urls(stack, pki.mount),
    intermediateCa(pki),
  ];
}
