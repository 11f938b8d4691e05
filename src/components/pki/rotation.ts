import { X509Certificate } from 'node:crypto';
import type { Config } from '../../config/schema.ts';
import type { Rotations } from '../../engine/life.ts';
import type { Run } from '../../engine/run.ts';
import { Failure, Unavailable } from '../../errors.ts';
import { replaceValue } from '../../state/history.ts';
import { vaultApi } from '../vault/client.ts';
import { rootVault } from '../vault/login.ts';
import { chainOf } from './chain.ts';
import { newIntermediate, whyNoSuccessor } from './intermediate.ts';
import { REVOKED_CAS } from './names.ts';
import type { PkiConfig } from './schema.ts';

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
