// The PKI and RabbitMQ on services that warrenctl did not install, and reaches only through their APIs.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { labPrograms } from '../../lab/programs.ts';
import { labSections, writeConfig } from '../../lab/stack.ts';
import { useLab } from './lab.ts';
import { on } from './running.ts';
import { ask, expectFailing, operatorShell, overlay, succeed } from './stack.ts';

/** The tests, with the lab's own programs or with these in their place. */
export function testExternalServices(others = async () => ({})) {
  const lab = useLab({ own: { root: 'debian-13', docker: true } });
  let owner;
  let env;
  let isOlder;

  beforeAll(async () => {
    const host = lab().host('own');
    const { consul, vault, nomad, rabbitmq } = { ...(await labPrograms()), ...(await others()) };
    isOlder = vault.distribution === 'openbao';
    const tokens = { CONSUL_HTTP_TOKEN: randomUUID(), VAULT_TOKEN: randomUUID() };
    for (const [name, { path }] of Object.entries({ consul, vault, nomad }))
      await host.copyIn(path, `/usr/local/bin/${name}`);
    await host.copyIn(join(import.meta.dirname, 'external-services.sh'), '/root/start.sh');
    await on(lab().host('own'), `sh /root/start.sh ${host.address} ${isOlder}`, { env: tokens });
    // The brokers' names are Consul's, so their hosts must resolve them.
    await writeConfig(lab(), { own: [] }, { dns: (await labSections()).dns });
    await succeed(lab(), ['apply', '--yes']);

    const ca = join(lab().directory, 'ca.pem');
    writeFileSync(ca, await on(lab().host('own'), 'cat /srv/own/ca.pem'));
    const [CONSUL_HTTP_ADDR, VAULT_ADDR, NOMAD_ADDR] = [8501, 8443, 4646].map(
      (port) => `https://${host.address}:${port}`,
    );
    const places = {
      CONSUL_CACERT: ca,
      VAULT_CACERT: ca,
      NOMAD_CACERT: ca,
      ...(isOlder && { VAULT_NAMESPACE: 'shop' }),
      NOMAD_NAMESPACE: 'messaging',
    };
    const NOMAD_TOKEN = await on(lab().host('own'), 'cat /srv/own/nomad-token');
    env = { ...places, ...tokens, NOMAD_TOKEN };
    owner = await operatorShell(lab(), { ...env, CONSUL_HTTP_ADDR, VAULT_ADDR, NOMAD_ADDR });
    await writeConfig(
      lab(),
      {},
      {
        consul: { external: { address: CONSUL_HTTP_ADDR }, toggles: { beta: true } },
        vault: { external: { address: VAULT_ADDR } },
        nomad: { external: { address: NOMAD_ADDR } },
        pki: { domain: 'example.internal' },
        rabbitmq: {
          nodes: 1,
          image: rabbitmq.image,
          volume: 'queues',
          client_certificates: 'required',
          topology: { '/': { queues: { orders: { bindings: [{ exchange: 'amq.topic', routing_key: '#' }] } } } },
        },
      },
    );
    await owner('for try in $(seq 60); do nomad node status | grep ready && exit; sleep 1; done; exit 1');
  });

  test('a private CA must be named', async () => {
    const { error, exitCode } = await ask(lab(), ['plan', 'pki'], { env: { ...env, VAULT_CACERT: '' } });
    expect([exitCode, error.message, error.cure]).toEqual([
      1,
      expect.stringMatching(/Vault at .* certificate/),
      expect.stringContaining('VAULT_CACERT'),
    ]);
  });

  test('clients without the host volume are reported, with what to add', async () => {
    const { error } = await ask(lab(), ['plan', ...overlay(lab(), { rabbitmq: { volume: 'other' } })], { env });
    expect(error.cure).toContain('host_volume "other"');
  });

  // Each token first may only read. It is then given exactly the policy that warrenctl printed, and kept for the rest.
  test.for([
    {
      variable: 'VAULT_TOKEN',
      readOnly: 'path "*" { capabilities = ["read", "list"] }',
      grant: 'vault policy write deployer -',
      issue: 'vault token create -policy=deployer -field=token',
      complaint: /VAULT_TOKEN may not write to sys\/mounts\/pki_int/,
    },
    {
      variable: 'CONSUL_HTTP_TOKEN',
      readOnly: 'acl = "read"\nkey_prefix "" { policy = "read" }',
      grant:
        'consul acl policy "$(consul acl policy list | grep -q ^deployer && echo update || echo create)" -name deployer -rules -',
      issue: 'consul acl token create -policy-name deployer | sed -n "s/^SecretID: *//p"',
      complaint: /Consul at .* refused PUT \/v1\/acl\/policy/,
    },
    {
      variable: 'NOMAD_TOKEN',
      readOnly: 'agent { policy = "read" }\nnode { policy = "read" }\nnamespace "messaging" { policy = "read" }',
      grant: 'nomad acl policy apply deployer -',
      issue: 'nomad acl token create -policy deployer | sed -n "s/^Secret ID *= //p"',
      complaint: /Nomad at .* refused POST \/v1\/jobs: Permission denied/,
    },
  ])(
    'a weak $variable is reported before any change, with the policy it needs',
    async ({ variable, readOnly, grant, issue, complaint }) => {
      await owner(grant, readOnly);
      env[variable] = await owner(issue);
      const { error, exitCode } = await ask(lab(), ['apply', '--yes'], { env });
      expect([exitCode, error.message]).toEqual([1, expect.stringMatching(complaint)]);
      expect(
        await owner('vault secrets list; consul acl policy list; consul kv get -keys; nomad job status'),
      ).not.toMatch(/pki_int|toggles\/beta|^toggles|^rabbitmq/m);
      await owner(grant, error.cure.slice(error.cure.indexOf('\n\n')));
    },
  );

  test('apply adopts what is there, and ends verified with those policies', async () => {
    const existing = `vault read pki/cert/ca; vault read pki/config/urls; vault kv get secret/rabbitmq/cookie${isOlder ? '; vault policy read nomad-server; vault read auth/token/roles/nomad-cluster' : ''}`;
    const before = await owner(existing);
    const { checks } = await succeed(lab(), ['apply', '--yes'], { env });
    expect(checks.map(({ id }) => id)).toContain('rabbitmq.topology');
    // The older Nomad lets any job ask for any policy.
    expect(checks.filter(({ status }) => status !== 'passed').map(({ id, status }) => [id, status])).toEqual(
      isOlder ? [['rabbitmq.other-jobs', 'warning']] : [],
    );
    expect(await owner('vault read -field=certificate pki_int/cert/ca | openssl x509 -noout -issuer')).toMatch(
      /Older Root/,
    );
    expect(
      await on(
        lab().host('own'),
        'docker exec $(docker ps -q -f name=^rabbitmq-) cat /var/lib/rabbitmq/.erlang.cookie',
      ),
    ).toBe('OLDERCOOKIEOLDERCOOKIE');
    expect((await succeed(lab(), ['plan', '--check'], { env })).changes).toEqual([]);
    expect(existsSync(join(lab().directory, '.warren'))).toBe(false);
    expect(await owner(existing)).toBe(before);

    await succeed(lab(), ['destroy', '--purge', '--yes'], { env });
    expect(await owner(existing)).toBe(before);
    expect(
      await owner(
        'vault secrets list; vault policy list; vault kv list secret/rabbitmq; consul acl policy list; consul kv get -keys',
      ),
    ).not.toMatch(/pki_int|^rabbitmq:?$|^admin|^toggles/m);
  });

  test("a broker's host that does not resolve Consul's names is named, and DNS mends that", async () => {
    // The purge could not reach this host, and its data has the former administrator's password.
    await on(lab().host('own'), 'rm -r /srv/own/rabbitmq/mnesia');
    const withDns = overlay(lab(), { hosts: { own: {} }, dns: (await labSections()).dns });
    await succeed(lab(), ['destroy', 'dns', '--yes', ...withDns], { env });
    const { error } = await ask(lab(), ['apply', '--yes'], { env });
    expect(error.cure, error.message).toContain("Consul's names do not resolve on own");
    await succeed(lab(), ['apply', '--yes', ...withDns], { env });
    await succeed(lab(), ['destroy', 'rabbitmq', '--purge', '--yes'], { env });
  });

  test('a client from 2.0.3 on is refused until it retries for ever', async () => {
    const { address } = lab().host('own');
    const program = join(import.meta.dirname, 'later-nomad.js');
    const proxy = lab().exec(process.execPath, [program, address, env.NOMAD_CACERT]);
    onTestFinished(() => void proxy.kill());
    await once(proxy.stdout, 'data');
    const plan = () =>
      ask(lab(), ['plan', ...overlay(lab(), { nomad: { external: { address: 'http://127.0.0.1:4646' } } })], { env });
    const { error } = await plan();
    expect(`${error.message} ${error.cure}`).toMatch(/own does not have it[^]*vault_retry \{ attempts = 0 \}/);
    await on(
      lab().host('own'),
      `sed -i 's/^client {/&\\n template { vault_retry { attempts = 0 } }/' /srv/own/nomad.hcl; systemctl restart nomad`,
    );
    await expect.poll(async () => (await plan()).exitCode, { timeout: 60_000, interval: 2000 }).toBe(0);
  });

  test('verify fails when Consul has no leader, or Nomad no client with Docker', async () => {
    await on(
      lab().host('own'),
      `
      systemctl stop consul docker.socket docker
      rm -r /srv/own/consul; sed -i '/^bootstrap/d' /srv/own/consul.hcl
      systemd-run /usr/local/bin/consul agent -config-file=/srv/own/consul.hcl
      systemctl restart nomad`,
    );
    await expectFailing(
      lab(),
      ['consul', 'nomad'],
      {
        'consul.leader': /it should have a leader but was/,
        'nomad.clients': /it should have a client with Docker but was without one/,
      },
      { env },
    );
  });
}
