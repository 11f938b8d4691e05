// Needs no lab.
import { generateKeyPairSync, X509Certificate } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { packPkcs12 } from '../../src/crypto/pkcs12.ts';
import { createCa, signIntermediate } from '../../src/crypto/x509.ts';
import { scratchFolder } from '../support/scratch.ts';
import { needsTools } from '../support/tools.ts';

const PASSWORD = '0123456789abcdef';
const pemOf = ({ privateKey }) => privateKey.export({ type: 'pkcs8', format: 'pem' });
const key = pemOf(generateKeyPairSync('rsa', { modulusLength: 2048 }));

/** An RSA client below an ECDSA intermediate and root, as Vault issues it. */
async function packed() {
  const folder = scratchFolder();
  const run = execa({ cwd: folder });
  const root = await createCa('Root', 3600);
  writeFileSync(join(folder, 'client.key'), key);
  writeFileSync(join(folder, 'issuer.key'), pemOf(generateKeyPairSync('ec', { namedCurve: 'P-256' })));
  const request = await run`openssl req -new -key issuer.key -subj /CN=Issuer`;
  const issuer = await signIntermediate(root, request.stdout, 3600, { domains: ['consul'], excludesAddresses: true });
  writeFileSync(join(folder, 'issuer.pem'), issuer);
  const { stdout: certificate } =
    await run`openssl req -new -key client.key -subj /CN=app-orders -CA issuer.pem -CAkey issuer.key`;
  const identity = { alias: 'app-orders', key, certificate, issuer, root: root.certificate };
  writeFileSync(join(folder, 'client.p12'), await packPkcs12(identity, PASSWORD));
  return { run, ...identity };
}

test('OpenSSL reads the key and the chain, and only with the password', async () => {
  const { run, certificate, issuer, root } = await packed();
  const { stdout } = await run`openssl pkcs12 -in client.p12 -nodes -passin pass:${PASSWORD}`;
  for (const pem of [key, certificate, issuer, root]) expect(stdout).toContain(pem.trim());
  await expect(run`openssl pkcs12 -in client.p12 -nodes -passin pass:wrong`).rejects.toThrow(/mac verify/i);
});

test('Java finds a key with its chain, and a root to trust', async (context) => {
  needsTools(context, 'keytool');
  const { run, certificate } = await packed();
  const java = ['-J-Duser.language=en', '-J-XX:TieredStopAtLevel=1', '-J-XX:+UseSerialGC'];
  const keytool = [...java, '-keystore', 'client.p12', '-storepass', PASSWORD];
  const { stdout } = await run`keytool -list -v ${keytool}`;
  expect(stdout).toMatch(/Alias name: app-orders\n.*\nEntry type: PrivateKeyEntry\nCertificate chain length: 3/);
  expect(stdout).toMatch(/Alias name: ca\n.*\nEntry type: trustedCertEntry/);
  expect(stdout).toContain(new X509Certificate(certificate).fingerprint256);
  // Only signing something shows that Java can decrypt the key.
  expect((await run`keytool -certreq -alias app-orders ${keytool}`).stdout).toContain('CERTIFICATE REQUEST');
});
