// Replaces the intermediate CA, or the root and with it the intermediate.
import { X509Certificate } from 'node:crypto';
import type { Rotation, Rotations } from '../../engine/lifecycle/parts.ts';
import { applyPhases } from '../../engine/lifecycle/restore-steps.ts';
import { ROTATION } from '../../engine/lifecycle/rotation-marks.ts';
import { Run } from '../../engine/run.ts';
import { Failure, Unavailable } from '../../errors.ts';
import { Vault } from '../../programs/vault/client.ts';
import type { Issuer } from '../../programs/vault/shapes.ts';
import type { Config } from '../../config/types.ts';
import { replaceValue } from '../../state/history.ts';
import { timestamp } from '../../text/words.ts';
import { vaultApi } from '../vault/client.ts';
import { rootVault } from '../vault/login.ts';
import { findMount, MANAGED } from '../vault/resources.ts';
import { chainOf } from './chain.ts';
import { caName, makeIntermediate, makeRoot, newIntermediate, whyNoSuccessor } from './making.ts';
import { NEXT_ISSUER } from './marks.ts';
import { pkiOf, REVOKED_CAS } from './names.ts';
import type { PkiConfig } from './schema.ts';

const OLD_ROOT = `${ROTATION}old-root`;
/** It is in the new CAs' names, by which a run that was stopped finds them again. */
const BEGAN = `${ROTATION}root-began`;

const parsed = ({ certificate }: Issuer): X509Certificate => new X509Certificate(certificate);

/** warrenctl's own login may not delete a CA. */
function mightyVault(run: Run): Promise<Vault> {
  return run.config.vault?.external ? vaultApi(run) : rootVault(run);
}

async function deleteIssuer(vault: Vault, mount: string, { issuer_id, key_id }: Issuer): Promise<void> {
  await vault.delete(`${mount}/issuer/${issuer_id}`);
  if (key_id) await vault.delete(`${mount}/key/${key_id}`);
}

/** Revokes the mount's earlier CAs in the root, and deletes their keys. */
async function withdrawIntermediates(run: Run, { mount, root_mount: above, root }: PkiConfig): Promise<void> {
  const vault = await mightyVault(run);
  const [own = '', parent = ''] = await chainOf(run, mount);
  const [present, signer] = [new X509Certificate(own), new X509Certificate(parent)];
  for (const issuer of await vault.issuers(mount)) {
    if (!issuer.key_id || !parsed(issuer).checkIssued(signer) || parsed(issuer).serialNumber === present.serialNumber)
      continue;
    if (!root) await vault.set(`${above}/revoke`, { certificate: issuer.certificate });
    await deleteIssuer(vault, mount, issuer);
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

/** This rotation's new CA in a mount. `make` makes it where it is not there yet. */
async function newCa(
  run: Run,
  mount: string,
  level: 'Root' | 'Intermediate',
  make?: (name: string) => Promise<unknown>,
): Promise<Issuer> {
  const name = caName(pkiOf(run.config), level, run.state.get(BEGAN));
  const found = (await (await mightyVault(run)).issuers(mount)).find((each) => parsed(each).subject === `CN=${name}`);
  if (found) return found;
  if (!make)
    throw new Failure(`Vault's mount ${mount} has lost the CA ${name}.`, "Vault's audit log shows who deleted it.");
  await make(name);
  return newCa(run, mount, level);
}

/** Vault reads its host's trust store as it starts, and it restarts before the next apply would come to that. */
async function updateTrustStores(run: Run): Promise<void> {
  await run.state.save();
  await run.forget();
  for (const component of run.components.filter(({ name }) => name === 'pki')) await applyPhases(run, component);
}

/** Each intermediate hands out both roots as its chain. So every job's and broker's `ca.pem` gets both, with no new template. */
async function introduceRoot(run: Run, { mount, root_mount }: PkiConfig): Promise<void> {
  const { state } = run;
  const [vault, [own = '', above = '']] = [await mightyVault(run), await chainOf(run, mount)];
  state.ensure(BEGAN, timestamp);
  state.ensure(OLD_ROOT, () => above);
  await state.save();

  const root = await newCa(run, root_mount, 'Root', (name) => makeRoot(run, vault, name));
  const next = await newCa(run, mount, 'Intermediate', (name) => makeIntermediate(run, vault, name, root));
  const all = await vault.issuers(mount);
  const idOf = (pem: string): string | undefined =>
    all.find((each) => each.certificate.trim() === pem.trim())?.issuer_id;
  const [oldRoot, newRoot] = [idOf(above), idOf(root.certificate)];
  for (const chain of [
    [idOf(own), oldRoot, newRoot],
    [next.issuer_id, newRoot, oldRoot],
  ])
    await vault.set(`${mount}/issuer/${chain[0]}`, { manual_chain: chain });
  state.set(NEXT_ISSUER, next.issuer_id);
  await updateTrustStores(run);
}

async function switchRoot(run: Run, { mount, root_mount }: PkiConfig): Promise<void> {
  const vault = await mightyVault(run);
  await vault.set(`${root_mount}/config/issuers`, { default: (await newCa(run, root_mount, 'Root')).issuer_id });
  await vault.set(`${mount}/config/issuers`, { default: (await newCa(run, mount, 'Intermediate')).issuer_id });
  run.state.delete(NEXT_ISSUER);
}

/** Deletes the old root and the CAs below it, with their keys. Whatever else the mounts hold stays. */
async function withdrawRoot(run: Run, { mount, root_mount }: PkiConfig): Promise<void> {
  const [vault, old] = [await mightyVault(run), new X509Certificate(run.state.get(OLD_ROOT) ?? '')];
  await vault.set(`${mount}/issuer/${(await newCa(run, mount, 'Intermediate')).issuer_id}`, { manual_chain: [] });
  for (const path of [mount, root_mount]) {
    const going = (await vault.issuers(path)).filter((each) => parsed(each).checkIssued(old));
    // A chain must not name an issuer that is gone.
    for (const issuer of going.sort((a, b) => b.key_id.length - a.key_id.length))
      await deleteIssuer(vault, path, issuer);
  }
  replaceValue(run.state, REVOKED_CAS, undefined);
  await updateTrustStores(run);
}

async function whyNoNewRoot(run: Run, pki: PkiConfig): Promise<string | undefined> {
  const { mount, root_mount } = pki;
  if ((await findMount(run, 'mounts', root_mount))?.description !== MANAGED)
    return `warrenctl did not make the mount ${root_mount}`;
  const paths = [
    `${root_mount}/config/issuers`,
    `${root_mount}/issuer/any/sign-intermediate`,
    `${mount}/issuer/any`,
    `${mount}/key/any`,
  ];
  const granted = await (await mightyVault(run)).capabilities(paths);
  const denied = paths.find(
    (path) => !granted[path]?.some((capability) => ['root', 'update', 'delete'].includes(capability)),
  );
  return denied ? `VAULT_TOKEN needs all rights in the mounts ${root_mount} and ${mount}` : whyNoSuccessor(run, pki);
}

export function pkiRotations({ pki }: Config): Rotations {
  if (!pki) return {};
  const root: Rotation = {
    what: 'the root CA',
    warning: 'whatever trusts it outside the cluster needs the new one, and all that it has issued stops working',
    whyNot: (run) => whyNoNewRoot(run, pki),
    introduce: (run) => introduceRoot(run, pki),
    switchOver: (run) => switchRoot(run, pki),
    withdraw: (run) => withdrawRoot(run, pki),
  };
  const intermediate: Rotation = {
    what: 'the intermediate CA',
    warning:
      pki.root && 'revoke the old one in your own root CA. The brokers accept what it has issued until that expires',
    whyNot: (run) => whyNoSuccessor(run, pki),
    introduce: async (run) => void (await (await newIntermediate(run, pki, false)).perform()),
    withdraw: (run) => withdrawIntermediates(run, pki),
  };
  return { 'intermediate-ca': intermediate, ...(!pki.root && { 'root-ca': root }) };
}
