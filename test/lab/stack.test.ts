// The demo's stack, from bare hosts. The tests share one lab and run in order; each mends what it breaks.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { ORDINARY_NAME } from '../../lab/lab.ts';
import { DEMO_HOSTS, DEMO_ROLES, demoSections, writeConfig } from '../../lab/stack.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { on } from '../support/running.ts';
import { ask, expectFailing, operatorShell, overlay, stateFile, stateOf, succeed } from '../support/stack.ts';

const BROKER = 'docker exec -i "$(docker ps -q)"';

/** Every distinct command line on this machine, the lab's hosts included, until `stop` is called. */
function watchArguments() {
  const seen = new Set();
  const timer = setInterval(() => {
    for (const pid of readdirSync('/proc').filter((name) => /^\d+$/.test(name))) {
      try {
        seen.add(readFileSync(`/proc/${pid}/cmdline`, 'utf8'));
      } catch {
        // It has ended.
      }
    }
  }, 250);
  return () => {
    clearInterval(timer);
    return [...seen].join('\n');
  };
}

describeLab('the whole stack', () => {
  const lab = useLab(DEMO_HOSTS);
  const everywhere = (script) => Promise.all(lab().hosts.map(({ name }) => on(lab().host(name), script)));
  const mend = (...components) => succeed(lab(), ['apply', '--yes', ...components]);
  const settled = (...components) =>
    expect
      .poll(async () => (await ask(lab(), ['verify', ...components])).checks.filter(({ message }) => message), {
        timeout: 180_000,
        interval: 1000,
      })
      .toEqual([]);
  const outputs = [];
  let operator;

  beforeAll(async () => writeConfig(lab(), DEMO_ROLES, await demoSections()));

  test('plan on bare hosts shows the files, and leaves no trace', async () => {
    const { stdout, stderr, exitCode } = await lab().warrenctl(['plan', '--check']);
    outputs.push(stdout, stderr);
    expect(exitCode, stderr).toBe(3);
    expect(stdout).toContain('+++ /etc/consul.d/consul.hcl');
    expect(stdout).not.toContain('membership');
    expect(existsSync(join(lab().directory, '.warren'))).toBe(false);
    expect(await everywhere('ls -d /var/lib/warrenctl /etc/consul.d /run/warrenctl* 2>/dev/null || :')).toEqual([
      '',
      '',
      '',
      '',
    ]);
  });

  test('one apply ends verified', async () => {
    const stop = watchArguments();
    const result = await succeed(lab(), ['apply', '--yes', '--verbose']).finally(() => outputs.push(stop()));
    outputs.push(JSON.stringify(result));
    expect(result.checks.filter(({ status }) => status !== 'passed')).toEqual([]);
    const components = ['consul', 'dns', 'vault', 'pki', 'nomad', 'rabbitmq'];
    expect([...new Set(result.checks.map(({ component }) => component))]).toEqual(components);
    operator = await operatorShell(lab());
  });

  test('a second apply changes and restarts nothing, and its checks leave nothing behind', async () => {
    const snapshot = async () => ({
      state: stateFile(lab()),
      hosts: await everywhere(`
        for name in consul bao vault nomad dockerd beam.smp unbound systemd-resolved; do pidof "$name" || :; done
        find /etc /usr/local /var/lib/warrenctl -type f -exec stat -c '%n %i %Y' {} + | sort`),
      consul: await operator('consul acl token list | grep -c ^AccessorID; consul kv get -recurse -keys'),
      vault: await operator('vault list auth/token/accessors | wc -l; vault list pki_int/certs || :'),
    });
    const before = await snapshot();
    expect((await mend()).changes).toEqual([]);
    expect((await succeed(lab(), ['plan', '--check'])).changes).toEqual([]);
    expect(await snapshot()).toEqual(before);
    expect(await on(lab().host('node1'), `${BROKER} rabbitmqctl -q list_queues --no-table-headers`)).toBe('');
  });

  test('plan shows a hand edit as a diff, and never one to a secret', async () => {
    await on(
      lab().host('edge1'),
      `echo 'log_level = "debug"' | tee -a /etc/consul.d/consul.hcl >>/etc/consul.d/secrets.hcl`,
    );
    const { stdout, exitCode } = await lab().warrenctl(['plan', 'consul', '--check']);
    outputs.push(stdout);
    expect(exitCode).toBe(3);
    expect(stdout.match(/^-log_level = "debug"$/gm)).toHaveLength(1);
    expect(stdout).toMatch(/update file \/etc\/consul.d\/secrets.hcl \(secret, not shown\)/);
    expect(await on(lab().host('edge1'), 'tail -n 1 /etc/consul.d/consul.hcl')).toBe('log_level = "debug"');
    expect((await mend('consul')).changes.map(({ target }) => target)).toEqual(['edge1', 'edge1', 'edge1']);
  });

  test('the root CA lasts ten years, names its URLs, and signs an intermediate', async () => {
    const root = await operator('vault read -field=certificate pki/cert/ca | openssl x509 -noout -text');
    const daysLeft = (Date.parse(/Not After : (.*)/.exec(root)[1]) - Date.now()) / 86_400_000;
    expect(daysLeft / 365.25).toBeCloseTo(10, 2);
    const leaf = await operator(
      'vault write -field=certificate pki_int/issue/rabbit common_name=rabbitmq.example.internal | openssl x509 -noout -text',
    );
    expect(leaf).toMatch(/Issuer: CN ?= ?example.internal Intermediate CA/);
    expect(leaf).toContain('URI:https://vault.service.consul:8200/v1/pki_int/crl');
    expect(leaf).toContain('URI:https://vault.service.consul:8200/v1/pki_int/ca');
  });

  test("a toggle keeps the operator's value", async () => {
    await operator('consul kv put toggles/search/everyone true');
    expect((await mend('consul')).changes).toEqual([]);
    expect(await operator('consul kv get -recurse toggles/')).toBe(
      'toggles/new-checkout:false\ntoggles/search/everyone:true\ntoggles/search/staff:true',
    );
  });

  test('no API listens in the clear beyond loopback, and no secret file is open to others', async () => {
    const listening = await on(
      lab().host('node1'),
      "ss -Hltn | awk '{print $4}' | grep -v '^127\\.\\|^\\[::1\\]' | sed 's/.*://' | sort -nu",
    );
    // SSH, DNS, epmd, and gossip, which has its own encryption.
    const others = listening
      .split('\n')
      .filter((port) => !['22', '53', '5355', '4369', '4648', '8301', '8302'].includes(port));
    expect(others).toEqual(['4646', '4647', '5671', '8200', '8201', '8300', '8501', '15671', '15691', '25672']);
    for (const port of others) {
      const { stdout } = await lab().exec('curl', [
        '-sm5',
        '-o/dev/null',
        '-w%{http_code}',
        `http://${lab().host('node1').address}:${port}/`,
      ]);
      expect(stdout, port).toMatch(/^(000|400)$/);
    }
    const readable =
      'for file in /etc/*.d/secrets.hcl /etc/*.d/tls/key.pem /var/lib/consul /var/lib/vault /var/lib/nomad /var/lib/warrenctl/*/; do [ ! -e "$file" ] || stat -c "%A %n" "$file"; done';
    for (const listed of await everywhere(readable))
      expect(listed.split('\n').filter((line) => !/^.{7}--- /.test(line))).toEqual([]);
    expect(await on(lab().host('node1'), 'ps -o user= -p "$(pidof consul) $(pidof bao vault)" | sort')).toBe(
      'consul\nvault',
    );
  });

  test('daily work does not use the root token', async () => {
    const rootUses = async () =>
      (await everywhere(`cat /var/log/vault/audit.log 2>/dev/null | grep -c '"policies":\\["root"\\]' || :`)).join();
    const before = await rootUses();
    expect(before).toMatch(/[1-9]/);
    await mend('vault', 'pki');
    expect(await rootUses()).toBe(before);
  });

  describe('verify fails, with the cause, when', () => {
    test('Consul lets in a write without a token, a client without a certificate, or a service that writes a toggle', async () => {
      await operator(
        `for policy in dns toggles-read; do consul acl policy update -name $policy -rules 'key_prefix "" { policy = "write" }'; done`,
      );
      await on(
        lab().host('edge1'),
        'sed -i "s/^\\( *verify_incoming *=\\).*/\\1 false/" /etc/consul.d/consul.hcl; rc-service consul restart',
      );
      await expectFailing(lab(), ['consul'], {
        'consul.token-required': /node1: Consul should refuse a write without a token but was answered with status 200/,
        'consul.certificate-required':
          /^edge1: Consul should refuse HTTPS without a client certificate but was answered with status 403/,
        'consul.toggles': /a service should read every toggle and write none but was answered with status 200/,
      });
      await mend('consul');
    });

    test("the job's policy is wrong, or a host does not trust the CA", async () => {
      await operator('vault policy write rabbitmq -', 'path "secret/*" { capabilities = ["read", "update"] }');
      await on(lab().host('edge1'), 'rm /usr/local/share/ca-certificates/warrenctl-*; update-ca-certificates --fresh');
      await expectFailing(lab(), ['pki'], {
        'pki.policy-allows': /but was refused pki_int\/issue\/rabbit\. Run `warrenctl apply pki`/,
        'pki.policy-denies': /but was allowed secret\/data\/other, .*changing secret\/data\/rabbitmq\/cookie/,
        'pki.trusted': /^edge1: the CA should be in its trust store but was not in/,
      });
      await mend('pki');
    });

    test('a Vault server is sealed, which `unseal` mends', async () => {
      await on(lab().host('node2'), 'systemctl restart vault');
      await expectFailing(lab(), ['vault'], {
        'vault.unsealed': /^node2: Vault should be unsealed but was sealed\. Run `warrenctl unseal`/,
        'vault.servers': /but was missing node2/,
        'vault.registered': /healthy in Consul but was missing node2/,
      });
      const { stdout, exitCode } = await lab().warrenctl(['status', 'vault']);
      expect([exitCode, stdout]).toEqual([1, expect.stringMatching(/^node2 +[\d.]+ sealed +36\d\d d$/m)]);
      expect((await succeed(lab(), ['unseal'])).unsealed).toEqual(['node2']);
      await settled('vault');
    });

    test('Vault keeps no audit log', async () => {
      await operator('vault audit disable file');
      await expectFailing(lab(), ['vault'], { 'vault.audit': /it should keep an audit log but was without one/ });
      await mend('vault');
    });

    test('a server has no vote', () => {
      const programs = ['consul', 'vault', 'nomad'];
      const expected = programs.map((name) => [
        `${name}.voters`,
        /every server should have a vote but was missing edge1/,
      ]);
      return expectFailing(
        lab(),
        [...programs, ...overlay(lab(), { hosts: { edge1: { roles: ['server'] } } })],
        Object.fromEntries(expected),
      );
    });

    test('Nomad lets in anyone, or any job', async () => {
      await operator('nomad acl policy apply anonymous -', 'node { policy = "read" }');
      // Nomad's own example of a role, which binds no job.
      await operator(
        'vault write auth/jwt-nomad/role/stock role_type=jwt bound_audiences=vault.io user_claim=nomad_job_id token_policies=rabbitmq',
      );
      await expectFailing(lab(), ['nomad', 'rabbitmq'], {
        'nomad.token-required': /should refuse a request without a token but was answered with status 200/,
        'rabbitmq.other-jobs':
          /another job should be refused the brokers' secrets but was let in by Vault's role stock/,
      });
      await operator('nomad acl policy delete anonymous; vault delete auth/jwt-nomad/role/stock');
    });

    test('a broker takes plain AMQP, guest or a client without a certificate, has an alarm, or serves a foreign chain', async () => {
      const erlang = (name, code) => on(lab().host(name), `${BROKER} rabbitmqctl eval '${code}'`);
      const pem = '"$(echo /var/lib/nomad/alloc/*/rabbitmq/secrets/broker.pem)"';
      const listen = (required) => `rabbit_networking:stop_tcp_listener(5671),
        rabbit_networking:start_ssl_listener(5671, lists:keystore(fail_if_no_peer_cert, 1, rabbit_networking:ensure_ssl(), {fail_if_no_peer_cert, ${required}}), 10, 1)`;
      await erlang(
        'node1',
        `rabbit_networking:start_tcp_listener(5672, 10, 1), application:stop(rabbitmq_prometheus),
        rabbit_auth_backend_internal:add_user(<<"guest">>, <<"guest">>, <<"test">>), application:set_env(rabbit, loopback_users, []),
        vm_memory_monitor:set_vm_memory_high_watermark(0.0001), ${listen(false)}.`,
      );
      await expectFailing(lab(), ['rabbitmq'], {
        'rabbitmq.no-plain-amqp': /plain AMQP should be refused but was answered on node1:5672/,
        'rabbitmq.no-guest': /guest should be refused but was let in on node1/,
        'rabbitmq.certificate-required': /without a certificate should be refused but was let in on node1/,
        'rabbitmq.metrics': /over TLS, and only with a login, but was .*node1/,
        'rabbitmq.services': /but was missing rabbitmq-metrics/,
        'rabbitmq.alarms': /but was under a memory alarm on rabbit@node1.node.consul/,
        'rabbitmq.message': /but was lost between node1 and node2: Waited 20 s for the confirmation/,
      });
      await erlang(
        'node1',
        `rabbit_networking:stop_tcp_listener(5672), application:start(rabbitmq_prometheus),
        rabbit_auth_backend_internal:delete_user(<<"guest">>, <<"test">>), vm_memory_monitor:set_vm_memory_high_watermark(0.6), ${listen(true)}.`,
      );

      // Nomad puts the file back whenever it renders the task's templates.
      const foreign = `while sleep 1; do cat /etc/consul.d/tls/cert.pem /etc/consul.d/tls/key.pem >${pem}; done`;
      await on(
        lab().host('node3'),
        `cp ${pem} /root/broker.pem; cat >/root/foreign; systemd-run --unit foreign sh /root/foreign`,
        { input: foreign },
      );
      await expectFailing(lab(), ['rabbitmq'], {
        'rabbitmq.certificates': /should serve a current chain to the CA but was not verified on node3:5671/,
      });
      await on(lab().host('node3'), `systemctl stop foreign; cat /root/broker.pem >${pem}`);
    });
  });

  test('no output and no process argument held a secret', async () => {
    const run = async (...args) => outputs.push((await lab().warrenctl(args, { all: true })).all);
    await run('verify', 'consul', 'vault', 'pki', '--verbose');
    await run('status', '--json');
    await run('render', '--platform', 'debian-13');
    await run('render', '--platform', 'debian-13', '--script', '--host', 'node1');
    // The error quotes what Consul made of its files.
    await run('apply', 'consul', '--yes', '--verbose', ...overlay(lab(), { consul: { config: { no_such_key: 1 } } }));
    expect(outputs.at(-1)).toContain('consul refused its new configuration');

    const inState = (await stateOf(lab())).entries().filter(([key]) => !key.startsWith('public/'));
    const inVault = await operator(
      'for field in cookie:cookie admin:password consul:token; do vault kv get -field=${field#*:} secret/rabbitmq/${field%:*}; echo; done',
    );
    const secrets = [...inState.map(([, value]) => value), inVault]
      .flatMap((value) => value.split('\n'))
      .filter((line) => line.length > 12 && !line.startsWith('-----'));
    expect(secrets.length).toBeGreaterThan(40);
    const all = outputs.join('\n');
    expect(all).toContain('/usr/local/bin/consul\0agent');
    expect(secrets.filter((secret) => all.includes(secret))).toEqual([]);
  });

  test.for(process.env.WARREN_SOAK ? ['node1', 'node2', 'node3'] : ['node1'])(
    'with the servers on %s stopped, DNS answers, Vault issues and Nomad schedules',
    async (stopped) => {
      const other = stopped === 'node1' ? 'node2' : 'node1';
      const services = 'consul vault nomad';
      await on(lab().host(stopped), `systemctl kill --kill-whom=main -s KILL ${services}; systemctl stop ${services}`);
      const eventually = (attempt) => expect.poll(attempt, { timeout: 90_000, interval: 500 });

      await eventually(() =>
        on(lab().host('edge1'), 'getent ahostsv4 vault.service.consul | cut -d " " -f 1 | sort -u'),
      ).toBe(
        ['node1', 'node2', 'node3']
          .filter((name) => name !== stopped)
          .map((name) => lab().host(name).address)
          .join('\n'),
      );
      await on(lab().host('edge1'), `getent hosts ${ORDINARY_NAME}`);
      const there = (script, input) =>
        operator(
          `for name in CONSUL_HTTP_ADDR VAULT_ADDR NOMAD_ADDR; do eval "export $name=https://${lab().host(other).address}:\\\${$name##*:}"; done\n${script}`,
          input,
        );
      await eventually(() =>
        there('vault write -field=certificate pki_int/issue/rabbit common_name=rabbitmq.example.internal'),
      ).toContain('BEGIN CERTIFICATE');
      const { image } = (await demoSections()).rabbitmq;
      const job = `job "without-${stopped}" {
        type = "batch"
        datacenters = ["dc1"]
        constraint {
          attribute = "\${node.unique.name}"
          value = "${other}"
        }
        task "true" {
          driver = "docker"
          config {
            image = "${image}"
            args = ["true"]
            network_mode = "host"
          }
        }
      }`;
      await eventually(() => there('nomad job run -detach -', job)).toContain('successful');
      await eventually(() =>
        there(`nomad job allocs -t '{{range .}}{{.ClientStatus}}{{end}}' without-${stopped}`),
      ).toBe('complete');
      if (stopped === 'node3') {
        await expectFailing(lab(), ['consul', 'nomad'], {
          'consul.servers': /every server should serve, under one leader, but was missing node3/,
          'consul.members': /edge1: its Consul agent should see itself and every server alive but was missing node3/,
          'nomad.servers': /but was missing node3/,
          'nomad.worker': /^node3: its Nomad client should be ready.* but was down/,
        });
      }
      await mend('consul', 'vault', 'nomad');
    },
  );

  test('verify names a host that is off, and the broker that went with it', async () => {
    await settled('rabbitmq');
    lab().host('node3').crash();
    await expectFailing(lab(), ['rabbitmq'], {
      'hosts.reachable': /^node3: it should answer over SSH but was .*cannot be reached over SSH/,
      'rabbitmq.members': /every broker should list the same running members but was not/,
    });
  });
});
