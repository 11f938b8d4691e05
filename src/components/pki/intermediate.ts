// Making an intermediate CA: the first one, and its successors.
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import type { Config } from '../../config/types.ts';
import { limitsOf } from '../../crypto/limits.ts';
import type { KeyPair } from '../../crypto/x509.ts';
import type { Rotations } from '../../engine/lifecycle/parts.ts';
import type { Pending } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import { Failure, messageOf, Unavailable, UsageFailure } from '../../errors.ts';
import { replaceValue } from '../../state/history.ts';
import { textOf } from '../../text/decode.ts';
import { timestamp } from '../../text/words.ts';
import { lifeLeft } from '../agent/certificates.ts';
import { vaultApi } from '../vault/client.ts';
import { rootVault } from '../vault/login.ts';
import { findMount, MANAGED, permitted } from '../vault/resources.ts';
import { chainOf } from './chain.ts';
import { REVOKED_CAS, stackDomains } from './names.ts';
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

/** The signed intermediate, followed by the certificates above it. */
async function signedChain(run: Run, pki: PkiConfig, csr: string, ownRoot: KeyPair | undefined): Promise<string[]> {
  // Others may rely on a CA that vouches for addresses, so its successor does too.
  const earlier = await limitsOf(await chainOf(run, pki.mount));
  const limits = {
    domains: stackDomains(run.config),
    excludesAddresses: earlier.length === 0 || earlier.some(({ excludesAddresses }) => excludesAddresses),
  };
  if (ownRoot) {
    const { signIntermediate } = await import('../../crypto/x509.ts');
    return [await signIntermediate(ownRoot, csr, pki.intermediate_ttl, limits), ownRoot.certificate];
  }
  const above = await chainOf(run, pki.root_mount);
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
  const signed = await (await vaultApi(run)).signIntermediate(pki.root_mount, body);
  return [`${signed}\n`, ...above];
}

/** It issues from the moment it is there. What an earlier one has issued stays valid, since both have the same root. */
export async function newIntermediate(run: Run, pki: PkiConfig, isFirst: boolean): Promise<Pending> {
  // Some clients find an issuer by its name alone.
  const suffix = isFirst ? '' : ` ${timestamp()}`;
  const common_name = `${pki.domain.slice(0, 48 - suffix.length)} Intermediate CA${suffix}`;
  const ownRoot = pki.root && (await readOwnRoot(pki.root));
  async function perform(): Promise<void> {
    const vault = await vaultApi(run);
    const { csr, key_id } = await vault.generateIntermediate(pki.mount, { ...KEY, common_name });
    const certificate = (await signedChain(run, pki, csr, ownRoot)).join('\n');
    const { mapping } = await vault.setSigned(pki.mount, certificate);
    if (!isFirst)
      await vault.set(`${pki.mount}/config/issuers`, {
        default: Object.keys(mapping).find((id) => mapping[id] === key_id),
      });
  }
  const paths = ['intermediate/generate/internal', 'intermediate/set-signed', ...(isFirst ? [] : ['config/issuers'])];
  const needed = paths.map((path) => `${pki.mount}/${path}`);
  if (!ownRoot) needed.push(`${pki.root_mount}/root/sign-intermediate`);
  return permitted(run, needed, {
    action: isFirst ? 'create' : 'renew',
    note: isFirst ? common_name : 'the earlier one stays valid',
    perform,
  });
}

/** Why warrenctl cannot replace the intermediate, if it cannot. */
async function whyNoSuccessor(run: Run, pki: PkiConfig): Promise<string | undefined> {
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
  if (!own || !above || lifeLeft(own) > 2 / 3) return false;
  const left = ({ validTo }: X509Certificate): number => Date.parse(validTo) - Date.now();
  const next = Math.min(pki.intermediate_ttl * 1000, left(above));
  return next > 0 && next > 1.25 * left(own) && !(await whyNoSuccessor(run, pki));
}

/** Revokes the mount's earlier CAs in the root, and deletes their keys. */
async function withdraw(run: Run, { mount, root_mount: above, root }: PkiConfig): Promise<void> {
  const vault = await (run.config.vault?.external ? vaultApi(run) : rootVault(run));
  const [own = '', parent = ''] = await chainOf(run, mount);
  const [present, signer] = [new X509Certificate(own), new X509Certificate(parent)];
  const issuers = await run.onEach(await vault.list(`${mount}/issuers`), (id) => vault.issuer(mount, id));
  for (const issuer of issuers) {
    const certificate = issuer?.key_id ? new X509Certificate(issuer.certificate) : undefined;
    if (!issuer || !certificate?.checkIssued(signer) || certificate.serialNumber === present.serialNumber) continue;
    if (!root) await vault.set(`${above}/revoke`, { certificate: issuer.certificate });
    await vault.delete(`${mount}/issuer/${issuer.issuer_id}`);
    await vault.delete(`${mount}/key/${issuer.key_id}`);
  }
  if (root) return;
  // The brokers get this list once, and one that has expired would stop nobody.
  const hours = Math.ceil((Date.parse(signer.validTo) - Date.now()) / 3_600_000);
  await vault.set(`${above}/config/crl`, { expiry: `${Math.max(hours, 72)}h` });
  await vault.settings(`${above}/crl/rotate`);
  const list = await vault.pem(above, 'crl');
  if (!list) throw new Unavailable(`Vault's mount ${above} has no revocation list.`);
  replaceValue(run.state, REVOKED_CAS, `${list.trim()}\n`, { orNone: true });
}

export function pkiRotations({ pki }: Config): Rotations {
  if (!pki) return {};
  return {
    'intermediate-ca': {
      what: 'the intermediate CA',
      warning:
        pki.root && 'revoke the old one in your own root CA. The brokers accept what it has issued until that expires',
      async guard(run) {
        const reason = await whyNoSuccessor(run, pki);
        if (reason)
          throw new Failure(
            `The intermediate CA cannot be replaced: ${reason}.`,
            'Nothing was changed. Mend that, or name the other things to rotate.',
          );
      },
      introduce: async (run) => void (await (await newIntermediate(run, pki, false)).perform()),
      withdraw: (run) => withdraw(run, pki),
    },
  };
}

export function pkiIrreplaceable({ pki }: Config): string[] {
  return pki?.root
    ? []
    : ["The root CA. Its key cannot be read from Vault, but a server's disk and the old unseal keys give it away."];
}
