// Vault and the PKI with everything that is not the default, on one host. It is OpenBao, whose static seal needs no second service.
import { randomBytes, X509Certificate } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { generateIdentity, identityToRecipient } from 'age-encryption';
import { beforeAll, expect, test } from 'vitest';
import { openbao } from '../../lab/programs.ts';
import { labSections, writeConfig } from '../../lab/stack.ts';
import { packageRoot } from '../../src/package.ts';
import { createCa } from '../../src/crypto/x509.ts';
import { openState } from '../../src/state/state.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { on } from '../support/running.ts';
import { ask, expectFailing, operatorShell, overlay, succeed } from '../support/stack.ts';

describeLab("Vault with auto-unseal, the user's own root and an encrypted state", () => {
  const lab = useLab({ node1: { root: 'debian-13' } });
  const local = (name) => join(lab().directory, name);
  let operator;

  beforeAll(async () => {
    const identity = await generateIdentity();
    writeFileSync(local('identity'), identity);
    process.env.WARREN_AGE_IDENTITY = local('identity');
    await lab().exec(
      'sh',
      ['-c', 'openssl req -x509 -newkey rsa:2048 -nodes -days 400 -subj /O=Shop/CN=Own -keyout root.key -out root.pem'],
      { cwd: lab().directory },
    );
    mkdirSync(local('mine/vault'), { recursive: true });
    const stock = readFileSync(join(packageRoot, 'templates/vault/vault.hcl.hbs'), 'utf8');
    writeFileSync(local('mine/vault/vault.hcl.hbs'), stock.replace('ui = true', 'ui = false').replaceAll('\n', '\r\n'));
    await on(lab().host('node1'), `printf %s ${randomBytes(16).toString('hex')} >/etc/seal.key`);

    const { consul, dns, vault, pki } = await labSections({ vault: await openbao() });
    await writeConfig(
      lab(),
      { node1: ['server'] },
      {
        state: { recipients: [await identityToRecipient(identity)] },
        templates: 'mine',
        consul,
        dns,
        vault: {
          ...vault,
          seal: { static: { current_key_id: 'first', current_key: 'file:///etc/seal.key' } },
          config: { cluster_name: 'a "${name}"' },
        },
        pki: { ...pki, root: { certificate: 'root.pem', key: 'root.key' } },
      },
    );
    await succeed(lab(), ['apply', '--yes']);
    operator = await operatorShell(lab());
    return () => delete process.env.WARREN_AGE_IDENTITY;
  });

  test('the state holds no key in the clear', async () => {
    const stored = readdirSync(local('.warren')).map((name) => readFileSync(local(`.warren/${name}`), 'latin1'));
    expect(stored.join()).toMatch(/AGE ENCRYPTED FILE|age-encryption/);
    expect(stored.join()).not.toMatch(/PRIVATE KEY|root-token/);
  });

  test("the user's template and settings reach Vault", async () => {
    expect(await on(lab().host('node1'), 'cat /etc/vault.d/vault.hcl')).toMatch(
      /^# Managed[^\r]*\nui = false\n[^\r]*$/,
    );
    expect(JSON.parse(await operator('vault status -format=json'))).toMatchObject({
      cluster_name: 'a "${name}"',
      type: 'static',
    });
  });

  test("leaves chain to the user's root, which the host trusts, and Vault has no root of its own", async () => {
    const issued = JSON.parse(
      await operator('vault write -format=json pki_int/issue/rabbit common_name=rabbitmq.example.internal'),
    ).data;
    expect(new X509Certificate(issued.ca_chain.at(-1)).fingerprint).toBe(
      new X509Certificate(readFileSync(local('root.pem'))).fingerprint,
    );
    const verify = `echo "$LEAF" >/tmp/leaf; echo "$CA" >/tmp/ca; openssl verify -untrusted /tmp/ca /tmp/leaf`;
    expect(await on(lab().host('node1'), verify, { env: { LEAF: issued.certificate, CA: issued.issuing_ca } })).toBe(
      '/tmp/leaf: OK',
    );
    expect(await operator('vault secrets list')).not.toMatch(/^pki\//m);
  });

  test("rotate replaces the recovery keys, and the intermediate CA under the user's root", async () => {
    const now = async () => [
      (await openState(local('.warren'), {})).get('vault/unseal-keys'),
      await operator('vault read -field=certificate pki_int/cert/ca'),
    ];
    const before = await now();
    const { warnings } = await succeed(lab(), ['rotate', 'unseal-keys', 'intermediate-ca', '--yes']);
    expect(warnings).toEqual([expect.stringContaining('revoke the old one in your own root CA')]);
    expect((await now()).filter((value) => before.includes(value))).toEqual([]);
    // Only keys that are in force can start another change.
    await succeed(lab(), ['rotate', 'unseal-keys', '--yes']);
  });

  test('Vault opens by itself after a restart, and verify misses its audit log', async () => {
    await on(lab().host('node1'), `sed -i '/^audit/,/^}/d' /etc/vault.d/vault.hcl; systemctl restart vault`);
    await expectFailing(lab(), ['vault'], { 'vault.audit': /it should keep an audit log but was without one/ });
    await succeed(lab(), ['apply', 'vault', '--yes']);
  });

  test('verify fails when a proxy adds a token to every request', async () => {
    const token = await operator('echo "$VAULT_TOKEN"');
    const proxy = {
      vault: { address: 'https://127.0.0.1:8200', ca_cert: '/etc/vault.d/tls/ca.pem' },
      auto_auth: { method: [{ type: 'token_file', config: { token_file_path: '/root/token' } }] },
      api_proxy: { use_auto_auth_token: true },
      listener: [{ tcp: { address: '0.0.0.0:8100', tls_disable: true } }],
    };
    const start =
      'echo "$TOKEN" >/root/token; cat >/root/proxy.json; systemd-run /usr/local/bin/bao proxy -config=/root/proxy.json';
    await on(lab().host('node1'), start, { input: JSON.stringify(proxy), env: { TOKEN: token } });
    writeFileSync(
      local('proxied.json'),
      JSON.stringify({
        version: 1,
        name: 'lab',
        state: { folder: 'unused' },
        vault: { external: { address: `http://${lab().host('node1').address}:8100` } },
      }),
    );
    await expectFailing(
      lab(),
      ['-c', 'proxied.json'],
      { 'vault.token-required': /refuse a request without one, but was open to all/ },
      { env: { VAULT_TOKEN: token } },
    );
  });

  test("a key that is not the root's is refused before any change, and verify tells of a CA near its end", async () => {
    const dying = await createCa('Dying', 20);
    writeFileSync(local('dying.pem'), dying.certificate);
    writeFileSync(local('dying.key'), dying.key);
    const withRoot = (key) => overlay(lab(), { pki: { mount: 'second', root: { certificate: 'dying.pem', key } } });

    const refused = await ask(lab(), ['apply', 'pki', '--yes', ...withRoot('root.key')]);
    expect([refused.exitCode, refused.error.message]).toEqual([
      2,
      expect.stringMatching(/root.key is not the key of .*dying.pem/),
    ]);
    expect(await operator('vault secrets list')).not.toContain('second/');

    await succeed(lab(), ['apply', 'pki', '--yes', '--no-verify', ...withRoot('dying.key')]);
    await expectFailing(lab(), ['pki', ...withRoot('dying.key')], {
      'pki.expiry': /a tenth of its life left but was near its end: CN=example.internal Intermediate CA/,
    });
  });
});
