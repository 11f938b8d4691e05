// Every key of a live cluster is replaced. The tests run in order.
import { cpSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { buildShop } from '../../lab/shop.ts';
import { PAUSE_IMAGE } from '../../lab/stack.ts';
import { CONTAINER } from '../support/brokers.ts';
import { EVERYTHING, NAMES } from '../support/installed.ts';
import { useCluster } from '../support/damage.ts';
import { describeLab } from '../support/lab.ts';
import { whatOpens } from '../support/old-keys.ts';
import { withoutOutage } from '../support/outage.ts';
import { tryPika } from '../support/pika.ts';
import { RECIPIENT } from '../support/site.ts';

const applications = {
  orders: { login: 'certificate', permissions: { '/': EVERYTHING } },
  leased: { jobs: ['web'], permissions: { '/': EVERYTHING } },
};
/** Its check passes while its host's port 22 is open. */
const JOB = `job "web" {
  group "web" {
    network {
      port "ssh" { static = 22 }
    }
    service {
      name = "web"
      port = "ssh"
      tags = ["blue"]
      check {
        type     = "tcp"
        interval = "2s"
        timeout  = "1s"
      }
    }
    task "web" {
      driver = "docker"
      config {
        image        = "${PAUSE_IMAGE}"
        network_mode = "host"
      }
      resources {
        cpu    = 20
        memory = 32
      }
    }
  }
  constraint {
    attribute = "\${node.unique.name}"
    value     = "node1"
  }
}`;

describeLab('a cluster whose state folder has leaked', () => {
  const sections = { rabbitmq: { applications }, monitoring: {}, backups: { recipients: [RECIPIENT] } };
  const cluster = useCluster({ edges: ['edge1'], sections, isFresh: true });
  const on = (host, script) => cluster.site.on(host, script);
  const opening = async (old) =>
    Object.entries(await whatOpens(cluster.site, old, 'node1'))
      .filter(([, opens]) => opens)
      .map(([key]) => key);
  const steadily = (work) =>
    cluster.underLoad(() => withoutOutage(cluster.site, { servers: NAMES, asker: 'edge1' }, work));

  /** A broker's tools join its cluster with this certificate, as a thief's would with the cookie. */
  const joinsWith = async (pem) => {
    const tools =
      'sed s,/secrets/broker.pem,/tmp/stolen.pem, /local/cluster-tls.config >/tmp/stolen.config; RABBITMQ_CTL_ERL_ARGS="-proto_dist inet_tls -ssl_dist_optfile /tmp/stolen.config" rabbitmqctl -q ping';
    const script = `docker exec -i ${CONTAINER} sh -c 'cat >/tmp/stolen.pem; ${tools}'`;
    return (await cluster.lab.host('node2').run(script, { input: pem })).exitCode === 0;
  };

  /** Kills each run soon after the first step that no run has been killed at. Gives those steps. */
  async function killedAtEachStep(line: string) {
    const steps: string[] = [];
    for (;;) {
      const child = cluster.site.start(`${line} --yes --verbose`);
      let [said, isDoomed] = ['', false];
      child.stderr!.on('data', (chunk) => {
        const all = (said += chunk).match(
          /(?<=rotate: ).*(?=\n)|(?<=node\d: )\w+ servers: waiting until it serves|RabbitMQ: Nomad is going on/g,
        );
        const step = all?.find((each) => !steps.includes(each));
        if (!step || isDoomed) return;
        isDoomed = true;
        void sleep([0, 25, 80][steps.push(step) % 3]).then(() => child.kill('SIGKILL'));
      });
      const { exitCode, stdout } = await child;
      if (!isDoomed) {
        expect(exitCode, `${said}\n${stdout}`).toBe(0);
        return steps;
      }
      await Promise.all(
        cluster.lab.hosts.map((host) => host.run('flock /run/warrenctl.lock flock /run/warrenctl.side.lock true')),
      );
    }
  }

  test('a rotation brings no other change along', async () => {
    await on('node2', 'echo "# by hand" >>/etc/consul.d/peers.hcl');
    const before = cluster.site.state;
    expect(await cluster.site.run('rotate gossip --yes', 1)).toMatch(
      /differs from the configuration.*peers.hcl[^]*apply/,
    );
    expect(cluster.site.state).toEqual(before);
    await cluster.site.run('apply --yes');
  });

  test('rotate all, killed at every step, costs no message and no quorum, and the old keys open nothing', async () => {
    await buildShop(cluster.lab, ['node1'], () => {});
    await cluster.lab.host('node1').run('cat >/root/web.hcl', { input: JOB });
    await on('node1', 'nomad job run -detach /root/web.hcl');
    const old = cluster.site.state;
    const secrets = Object.keys(old).filter((key) => !key.startsWith('public/'));
    expect(await opening(old)).toEqual(secrets);
    const stolen = await cluster.ctl('node1', 'cat /secrets/broker.pem');
    expect(await joinsWith(stolen)).toBe(true);
    const brokersToken = await on('node1', 'vault kv get -field=token secret/rabbitmq/consul');
    const { variables } = await cluster.ask('env');
    cpSync(cluster.login, `${cluster.login}-old`, { recursive: true });

    const steps: string[] = [];
    await steadily(async () => {
      steps.push(...(await killedAtEachStep('rotate all --pause')));
      expect(await cluster.site.run('status')).toContain('A rotation is unfinished');
      expect(await tryPika(cluster.lab, `${cluster.login}-old`)).toBe('received hello');
      await cluster.site.run('credentials orders');
      steps.push(...(await killedAtEachStep('rotate all')));
    });
    console.log(`Killed at:\n${steps.join('\n')}`);
    expect(steps.length).toBeGreaterThan(25);

    expect(await opening(old)).toEqual([]);
    // With the new root, so that it is the broker which refuses.
    cpSync(`${cluster.login}/ca.pem`, `${cluster.login}-old/ca.pem`);
    expect(await tryPika(cluster.lab, `${cluster.login}-old`)).toMatch(/^refused.*unknown.ca/i);
    expect(await joinsWith(stolen)).toBe(false);
    await on(
      'node1',
      `for line in 'env CONSUL_HTTP_TOKEN=${brokersToken} consul acl token read -self' 'env CONSUL_HTTP_TOKEN=${variables.CONSUL_HTTP_TOKEN} consul acl token read -self' \\
        'env NOMAD_TOKEN=${variables.NOMAD_TOKEN} nomad acl token self' 'vault token lookup ${variables.VAULT_TOKEN}'; do
        if $line; then exit 1; fi
      done`,
    );
    await cluster.site.run('credentials leased');
    expect(await tryPika(cluster.lab, cluster.login.replace(/orders$/, 'leased'))).toBe('received hello');
  });

  test("Consul still hears of the health of Vault and of a job's service", async () => {
    const found = async (name) =>
      (await cluster.lab.host('edge1').run(`getent ahostsv4 ${name}.service.consul`)).stdout;
    const [{ address }, patiently] = [cluster.lab.host('node1'), { timeout: 60_000, interval: 1000 }];
    await expect.poll(() => found('blue.web'), patiently).toContain(address);
    await on('node1', 'iptables -I INPUT -i lo -p tcp --dport 22 -j REJECT; systemctl restart vault');
    await expect.poll(async () => (await found('web')) + (await found('vault')), patiently).not.toContain(address);
    await on('node1', 'iptables -D INPUT -i lo -p tcp --dport 22 -j REJECT');
    await cluster.site.run('unseal');
    await expect.poll(() => on('node1', 'vault list pki_int/issuers'), patiently).toContain('Keys');
  });

  test('tokens and the intermediate CA restart each broker once, and the old ones are refused', async () => {
    const issuers = async () => JSON.parse(await on('node1', 'vault list -format=json pki_int/issuers'));
    const version = async () => JSON.parse(await on('node1', 'nomad job inspect rabbitmq')).Job.Version;
    const [before, versionBefore] = [await issuers(), await version()];
    const stolen = await cluster.ctl('node1', 'cat /secrets/broker.pem');
    const brokersToken = await on('node1', 'vault kv get -field=token secret/rabbitmq/consul');
    const readsItself = async () =>
      (await cluster.lab.host('node1').run(`CONSUL_HTTP_TOKEN=${brokersToken.trim()} consul acl token read -self`))
        .exitCode === 0;
    cpSync(cluster.login, `${cluster.login}-former`, { recursive: true });

    await steadily(async () => {
      expect(await cluster.site.run('rotate tokens intermediate-ca --pause --yes')).toContain('must be written again');
      await cluster.site.run('credentials orders');
      for (const login of [cluster.login, `${cluster.login}-former`])
        expect(await tryPika(cluster.lab, login)).toBe('received hello');
      expect([await version(), await readsItself()]).toEqual([versionBefore, true]);
      await cluster.site.run('rotate tokens intermediate-ca --yes');
    });

    const after = await issuers();
    expect([after.length, after.filter((id) => before.includes(id)).length]).toEqual([2, 1]);
    expect([await version(), await readsItself(), await joinsWith(stolen)]).toEqual([versionBefore + 1, false, false]);
    expect(await tryPika(cluster.lab, `${cluster.login}-former`)).toMatch(/^refused.*revoked/i);
  });

  test('the intermediate CA alone', async () => {
    const issuers = () => on('node1', 'vault list -format=json pki_int/issuers');
    const before = JSON.parse(await issuers());
    const said = await cluster.site.run('rotate intermediate-ca --yes');
    expect(said).toContain('must be written again');
    const after = JSON.parse(await issuers());
    expect([after.length, after.filter((id) => before.includes(id)).length]).toEqual([2, 1]);
    expect(await tryPika(cluster.lab, cluster.login)).toMatch(/^refused/);
  });
});
