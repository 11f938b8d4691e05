// Real Vault and Consul, and identities that carry Nomad's claims. Only the signing key is the test's own.
import { generateKeyPairSync, sign } from 'node:crypto';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { labSections, writeConfig } from '../../lab/stack.ts';
import { packageRoot } from '../../src/package.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { on, succeeds } from '../support/running.ts';
import { operatorShell, overlay, succeed } from '../support/stack.ts';

const nomadsKey = generateKeyPairSync('rsa', { modulusLength: 2048 });
const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');

/** An identity as Nomad signs it, for the brokers' task unless `claims` says otherwise. */
function identity(claims = {}, key = nomadsKey) {
  const now = Math.floor(Date.now() / 1000) - 5;
  const own = {
    aud: 'vault.io',
    nomad_job_id: 'rabbitmq',
    nomad_namespace: 'messaging',
    nomad_task: 'rabbitmq',
    nomad_allocation_id: 'a1',
  };
  const sub = 'global:messaging:rabbitmq:broker:rabbitmq:vault_default';
  const text = `${encode({ alg: 'RS256', kid: 'first', typ: 'JWT' })}.${encode({ ...own, sub, iat: now, nbf: now, exp: now + 3600, ...claims })}`;
  return `${text}.${sign('sha256', Buffer.from(text), key.privateKey).toString('base64url')}`;
}

describeLab('workload identity', () => {
  const lab = useLab({ node1: { root: 'debian-13' } });
  let operator;
  let first;

  async function applyIdentity() {
    const script = join(import.meta.dirname, '../support/workload-identity.ts');
    const tsx = join(packageRoot, 'node_modules/.bin/tsx');
    return JSON.parse(await succeeds(lab().exec(tsx, [script], { cwd: lab().directory })));
  }

  beforeAll(async () => {
    const { consul, dns, vault, pki } = await labSections();
    await writeConfig(lab(), { node1: ['server', 'worker'] }, { consul, dns, vault, pki });
    await succeed(lab(), ['apply', 'consul', 'vault', 'pki', '--yes', '--no-verify']);
    // A plain file, at the address and under the CA where Nomad publishes its keys.
    const keys = {
      keys: [{ ...nomadsKey.publicKey.export({ format: 'jwk' }), kid: 'first', alg: 'RS256', use: 'sig' }],
    };
    const serve = `mkdir -p /srv/keys/.well-known; cat >/srv/keys/.well-known/jwks.json
      systemd-run --working-directory /srv/keys openssl s_server -WWW -accept 127.0.0.1:4646 -cert /etc/vault.d/tls/cert.pem -key /etc/vault.d/tls/key.pem`;
    await on(lab().host('node1'), serve, { input: JSON.stringify(keys) });
    operator = await operatorShell(lab());
    overlay(lab(), { nomad: { version: '2.0.5', namespace: 'messaging' }, rabbitmq: {} });
    first = await applyIdentity();
  });

  const vaultLogin = (jwt) =>
    operator('vault write -field=token auth/jwt-nomad/login role=rabbitmq jwt=- 2>&1 || :', jwt);

  test('is set up once', async () => {
    expect(first.changes.map(({ name }) => name)).toContain('auth/jwt-nomad/role/rabbitmq');
    expect(await applyIdentity()).toMatchObject({ changes: [], checks: [{ status: 'passed' }] });
  });

  test("the brokers' job gets in, reads its secrets and is issued a certificate", async () => {
    const token = await vaultLogin(identity());
    const work =
      'vault kv get -field=username secret/rabbitmq/admin; echo; vault write -field=private_key_type pki_int/issue/rabbit common_name=node1.node.consul';
    expect(await operator(`read -r VAULT_TOKEN; ${work}`, `${token}\n`)).toBe('admin\nec');
  });

  test.for([
    ['another job', identity({ nomad_job_id: 'other' }), /claim "nomad_job_id" does not match/],
    [
      'the same job in another namespace',
      identity({ nomad_namespace: 'default' }),
      /claim "nomad_namespace" does not match/,
    ],
    ['an identity meant for Consul', identity({ aud: 'consul.io' }), /audience/],
    [
      'an identity that Nomad did not sign',
      identity({}, generateKeyPairSync('rsa', { modulusLength: 2048 })),
      /signature/,
    ],
  ])('%s does not', async ([, jwt, reason]) => {
    expect(await vaultLogin(jwt)).toMatch(reason);
  });

  test('in Consul, a service may register only itself, and a task may only read', async () => {
    const as = (claims, script) =>
      operator(
        `cat >jwt; rm -f token; { consul login -method nomad-workloads -bearer-token-file jwt -token-sink-file token && CONSUL_HTTP_TOKEN=$(cat token) && ${script}; } 2>&1 || :`,
        identity({ aud: 'consul.io', ...claims }),
      );
    expect(await as({ nomad_service: 'web' }, 'consul services register -name web')).toContain(
      'Registered service: web',
    );
    expect(await as({ nomad_service: 'web' }, 'consul services register -name vault2')).toContain('Permission denied');
    const takes = (name, claims) => as({ nomad_service: name, ...claims }, `consul services register -name ${name}`);
    expect(await takes('rabbitmq', {})).toContain('Registered service: rabbitmq');
    for (const [name, claims] of [
      ['vault', {}],
      ['VAULT', { nomad_job_id: 'other' }],
      ['rabbitmq', { nomad_job_id: 'other' }],
      ['rabbitmq-management', { nomad_namespace: 'default' }],
    ])
      expect(await takes(name, claims), name).toContain('Permission denied');
    expect(await as({}, 'consul catalog services')).toContain('vault');
    expect(await as({}, 'consul services register -name web')).toContain('Permission denied');
  });

  test('verify fails when a role gives the policy to any job', async () => {
    await operator(
      'vault write auth/jwt-nomad/role/stock role_type=jwt bound_audiences=vault.io user_claim=nomad_job_id token_policies=rabbitmq',
    );
    expect((await applyIdentity()).checks[0].message).toMatch(
      /another job should be refused the brokers' secrets but was let in by Vault's role stock/,
    );
  });
});
