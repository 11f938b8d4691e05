// Secrets typed into the configuration, and services over plain HTTP.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { parseConfig } from '../../src/project/load.ts';
import { warningsOf } from '../../src/project/warnings.ts';
import { warrenctl } from '../support/cli.ts';
import { configWith, planOfHost } from '../support/offline-plan.ts';
import { scratchFolder } from '../support/scratch.ts';

const SECRET = 'hunter2';

describe("a secret in an agent's config", () => {
  const diffOf = async (agent, config, old) => {
    const detail = `640 root:${agent === 'nomad' ? 'root' : agent} ${Buffer.from(old).toString('base64')}`;
    const report = ['update', 'file', `/etc/${agent}.d/zz-extra.json`, detail];
    return (await planOfHost(configWith({ [agent]: { config } }), agent, [report])).changes[0];
  };

  test.for([
    ['consul', 'encrypt', { encrypt: SECRET }],
    ['consul', 'acl.tokens.default', { acl: { tokens: { default: SECRET } } }],
    ['consul', 'telemetry.circonus_api_token', { telemetry: { circonus_api_token: SECRET } }],
    ['consul', 'connect.ca_config.private_key', { connect: { ca_config: { private_key: SECRET } } }],
    ['vault', 'seal[0].awskms.secret_key', { seal: [{ awskms: { secret_key: SECRET } }] }],
    ['vault', 'seal.pkcs11.pin', { seal: { pkcs11: { pin: SECRET } } }],
    ['nomad', 'vault.token', { vault: { token: SECRET } }],
    ['nomad', 'consul.auth', { consul: { auth: `user:${SECRET}` } }],
    ['consul', 'retry_join[0]', { retry_join: [`provider=aws tag_key=a secret_access_key=${SECRET}`] }],
    [
      'consul',
      'watches[0].http_handler_config.header.Authorization[0]',
      { watches: [{ http_handler_config: { header: { Authorization: [`Bearer ${SECRET}`] } } }] },
    ],
  ])('%s.config.%s draws a warning, and is in no diff', async ([agent, key, config]) => {
    const warnings = warningsOf(configWith({ [agent]: { config } }));
    expect(warnings).toEqual([expect.stringContaining(`${agent}.config.${key} looks like a secret`)]);
    const [added, removed] = [await diffOf(agent, config, '{}'), await diffOf(agent, { a: 1 }, JSON.stringify(config))];
    expect([added.diff, removed.diff]).toEqual([
      expect.stringMatching(/^\+.*\[secret]/m),
      expect.stringMatching(/^-.*\[secret]/m),
    ]);
    expect(JSON.stringify([warnings, added, removed])).not.toContain(SECRET);
  });

  test.for([
    { log_level: 'debug' },
    { acl: { token_ttl: '30s', enable_token_persistence: true } },
    { tls: { defaults: { key_file: '/etc/key.pem' } } },
    { retry_join: ['provider=aws tag_key=role tag_value=server'] },
    { token: '' },
    { token: 'file:///etc/token' },
    { token: 'env://TOKEN' },
  ])('%j is none', (config) => {
    expect(warningsOf(configWith({ consul: { config } }))).toEqual([]);
  });

  test('is still a change where nothing else differs', async () => {
    expect(await diffOf('consul', { encrypt: SECRET }, '{"encrypt": "older"}')).toMatchObject({
      diff: undefined,
      note: 'secret, not shown',
    });
  });

  test('is not shown from a file on the host that is no longer JSON', async () => {
    expect((await diffOf('consul', { a: 1 }, `encrypt = "${SECRET}"`)).diff).not.toContain(SECRET);
  });
});

describe.for(['consul', 'vault', 'nomad'])('an external %s', (name) => {
  test.for([
    ['http://192.0.2.1:8500', true],
    ['http://service.example', true],
    ['http://127.0.0.1.example', true],
    ['http://[2001:db8::1]', true],
    ['https://192.0.2.1', false],
    ['http://localhost:8500', false],
    ['http://127.8.0.1', false],
    ['http://[::1]:8500', false],
  ])('at %s draws a warning: %s', ([address, warns]) => {
    const warnings = warningsOf(parseConfig({ version: 1, name: 'a', [name]: { external: { address } } }));
    expect(warnings).toEqual(warns ? [expect.stringContaining(`${name}.external.address is plain HTTP`)] : []);
  });
});

test('validate warns, and still passes', async () => {
  const cwd = scratchFolder();
  writeFileSync(
    join(cwd, 'warren.yaml'),
    'version: 1\nname: a\nvault: { external: { address: "http://192.0.2.1" } }\n',
  );
  expect(await warrenctl(['validate'], { cwd })).toMatchObject({
    exitCode: 0,
    stderr: expect.stringContaining('plain HTTP'),
  });
});
