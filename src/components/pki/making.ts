// Making a CA: the first one, and its successors.
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { limitsOf } from '../../crypto/limits.ts';
import type { KeyPair } from '../../crypto/x509.ts';
import type { Pending } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import { messageOf, UsageFailure } from '../../errors.ts';
import { Vault } from '../../programs/vault/client.ts';
import type { Issuer } from '../../programs/vault/shapes.ts';
import { textOf } from '../../text/decode.ts';
import { timestamp } from '../../text/words.ts';
import { lifeLeft } from '../agent/certificates.ts';
import { vaultApi } from '../vault/client.ts';
import { findMount, MANAGED, permitted } from '../vault/resources.ts';
import { chainOf } from './chain.ts';
import { isReplacingRoot } from './marks.ts';
import { pkiOf, stackDomains } from './names.ts';
import type { PkiConfig } from './schema.ts';

const KEY = { key_type: 'ec', key_bits: 256 };

async function readOwnRoot(files: NonNullable<PkiConfig['root']>): Promise<KeyPair> {
  try {
    const [certificate, key] = [textOf(await readFile(files.certificate)), textOf(await readFile(files.key))];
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

/** A CA's common name. Some clients find an issuer by that alone, so a successor's has the time in it. */
export function caName({ domain }: PkiConfig, level: 'Root' | 'Intermediate', time?: string): string {
  const suffix = time ? ` ${time}` : '';
  return `${domain.slice(0, 48 - suffix.length)} ${level} CA${suffix}`;
}

/** It is made here and handed to Vault, since OpenBao cannot make one that excludes addresses. Its key is kept nowhere else. */
export async function makeRoot({ config }: Run, vault: Vault, commonName: string): Promise<void> {
  const [{ createCa }, { root_mount, root_ttl }] = [await import('../../crypto/x509.ts'), pkiOf(config)];
  const { key, certificate } = await createCa(commonName, root_ttl, {
    domains: stackDomains(config),
    excludesAddresses: true,
  });
  await vault.set(`${root_mount}/config/ca`, { pem_bundle: key + certificate });
}

/** Who signs an intermediate: the user's own root, or one of the root mount's. By default, that mount's present one. */
type Signer = KeyPair | Issuer | undefined;

/** The signed intermediate, followed by the certificates above it. */
async function signedChain(run: Run, vault: Vault, csr: string, signer: Signer): Promise<string[]> {
  const pki = pkiOf(run.config);
  // Others may rely on a CA that vouches for addresses, so its successor does too.
  const earlier = await limitsOf(await chainOf(run, pki.mount));
  const limits = {
    domains: stackDomains(run.config),
    excludesAddresses: earlier.length === 0 || earlier.some(({ excludesAddresses }) => excludesAddresses),
  };
  if (signer && 'key' in signer) {
    const { signIntermediate } = await import('../../crypto/x509.ts');
    return [await signIntermediate(signer, csr, pki.intermediate_ttl, limits), signer.certificate];
  }
  const above = signer ? [signer.certificate] : await chainOf(run, pki.root_mount);
  const rootLife = (Date.parse(new X509Certificate(above[0] ?? '').validTo) - Date.now()) / 1000;
  const body = {
    csr,
    use_csr_values: true,
    max_path_length: 0,
    permitted_dns_domains: limits.domains,
    // OpenBao, and Vault before 1.19, pass this over. The root's own limit holds all the same.
    ...(limits.excludesAddresses && { excluded_ip_ranges: ['0.0.0.0/0', '::/0'] }),
    ttl: Math.floor(Math.min(pki.intermediate_ttl, rootLife - 60)),
  };
  return [`${await vault.signIntermediate(pki.root_mount, body, signer?.issuer_id)}\n`, ...above];
}

/** Gives its id. Only a mount's first issues before it is made the default. */
export async function makeIntermediate(
  run: Run,
  vault: Vault,
  common_name: string,
  signer: Signer,
): Promise<string | undefined> {
  const { mount } = pkiOf(run.config);
  const { csr, key_id } = await vault.generateIntermediate(mount, { ...KEY, common_name });
  const { mapping } = await vault.setSigned(mount, (await signedChain(run, vault, csr, signer)).join('\n'));
  return Object.keys(mapping).find((id) => mapping[id] === key_id);
}

/** It issues from the moment it is there. What an earlier one has issued stays valid, since both have the same root. */
export async function newIntermediate(run: Run, pki: PkiConfig, isFirst: boolean): Promise<Pending> {
  const name = caName(pki, 'Intermediate', isFirst ? undefined : timestamp());
  const ownRoot = pki.root && (await readOwnRoot(pki.root));

  async function perform(): Promise<void> {
    const vault = await vaultApi(run);
    const id = await makeIntermediate(run, vault, name, ownRoot);
    if (!isFirst) await vault.set(`${pki.mount}/config/issuers`, { default: id });
  }

  const paths = ['intermediate/generate/internal', 'intermediate/set-signed', ...(isFirst ? [] : ['config/issuers'])];
  const needed = paths.map((path) => `${pki.mount}/${path}`);
  if (!ownRoot) needed.push(`${pki.root_mount}/root/sign-intermediate`);
  return permitted(run, needed, {
    action: isFirst ? 'create' : 'renew',
    note: isFirst ? name : 'the earlier one stays valid',
    perform,
  });
}

/** Why warrenctl cannot replace the intermediate, if it cannot. */
export async function whyNoSuccessor(run: Run, pki: PkiConfig): Promise<string | undefined> {
  if ((await findMount(run, 'mounts', pki.mount))?.description !== MANAGED)
    return `warrenctl did not make the mount ${pki.mount}`;
  const root = pki.root
    ? await readOwnRoot(pki.root).then(
        ({ certificate }) => certificate,
        () => undefined,
      )
    : (await chainOf(run, pki.root_mount))[0];
  if (!root) return pki.root ? 'the files of pki.root cannot be read' : `Vault's mount ${pki.root_mount} has no CA`;
  const [own = ''] = await chainOf(run, pki.mount);
  return new X509Certificate(own).checkIssued(new X509Certificate(root)) ? undefined : 'another root has signed it';
}

/** After a third of its life, so that by default three years are left. Not if the root ends so soon that a new one would gain little. */
export async function isDue(run: Run, pki: PkiConfig): Promise<boolean> {
  const [own, above] = (await chainOf(run, pki.mount)).map((pem) => new X509Certificate(pem));
  if (!own || !above || lifeLeft(own) > 2 / 3 || isReplacingRoot(run)) return false;
  const left = ({ validTo }: X509Certificate): number => Date.parse(validTo) - Date.now();
  const next = Math.min(pki.intermediate_ttl * 1000, left(above));
  return next > 0 && next > 1.25 * left(own) && !(await whyNoSuccessor(run, pki));
}
