// Three workers, of which the first is also the server. The tests run in order, under one publisher.
import { X509Certificate } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { waitFor } from '../../lab/background.ts';
import { labPrograms } from '../../lab/programs.ts';
import { untilItSays } from '../support/bad-day.ts';
import { CONTAINER, useBrokers } from '../support/brokers.ts';
import { EVERYTHING } from '../support/installed.ts';
import { describeLab, inSoak } from '../support/lab.ts';
import { startPublisher } from '../support/pika.ts';
import { operatorShell } from '../support/stack.ts';

const HOSTS = ['node1', 'node2', 'node3'];
const FLAG = 'track_qq_members_uids';
const feed = { login: 'certificate', permissions: { '/': EVERYTHING } };

describeLab('a cluster of brokers', () => {
  const brokers = useBrokers(HOSTS);
  const host = (name) => brokers.lab.host(name);
  const get = async (path) => (await brokers.management('GET', path)).body;
  const until = (what, holds, seconds = 300) =>
    waitFor(what, async () => (await holds().catch(() => false)) || sleep(1000, false), seconds);
  const untilVerified = () => expect.poll(() => brokers.findings(), { timeout: 400_000, interval: 5000 }).toEqual([]);
  const untilWhole = () =>
    until('one cluster of three', async () => (await get('nodes')).filter(({ running }) => running).length === 3);
  const untilListening = (name) =>
    until(`AMQPS on ${name}`, async () => (await host(name).run('ss -Hltn | grep -q :5671')).exitCode === 0);
  const failDeployment = async () =>
    (await operatorShell(brokers.lab))(
      `nomad deployment fail -detach "$(nomad job deployments -latest -t '{{.ID}}' rabbitmq)"`,
    );
  const flagState = async () => (await get('feature-flags')).find(({ name }) => name === FLAG).state;

  beforeAll(async () => {
    // The first start leaves a stable feature flag off, as data from an older release does.
    const start = readFileSync('templates/rabbitmq/start.sh', 'utf8');
    const templates = join(brokers.lab.directory, 'templates');
    mkdirSync(join(templates, 'rabbitmq'), { recursive: true });
    writeFileSync(
      join(templates, 'rabbitmq/start.sh'),
      start.replace(/^exec /m, `export RABBITMQ_FEATURE_FLAGS=rabbitmq_4.3.0\nexec `),
    );
    brokers.templates = templates;
    await brokers.configure({ nodes: 1, applications: { feed } });
    await brokers.succeeds('apply', '--yes');
    await brokers.saveLogin();
    await brokers.succeeds('credentials', 'feed');
  });

  describe('under a publisher', () => {
    let publisher;
    beforeAll(async () => {
      publisher = await startPublisher(brokers.lab, 'credentials/feed', HOSTS.toReversed());
    });
    afterAll(async () => {
      await publisher?.stop();
      console.log(`${publisher?.confirmed()} messages confirmed over ${publisher?.connections().length} connections`);
    });

    test('grows from one to three without a restart, and the queue gets three replicas', async () => {
      const [first] = await brokers.processIds();
      await brokers.configure({ nodes: 3 });
      await brokers.apply();
      expect((await brokers.processIds())[0]).toBe(first);
      await until('three replicas', async () => (await get('queues/%2F/numbers')).online.length === 3, 120);
      await publisher.expectNothingLost();
    });

    test.for([
      [{ nodes: 2 }, 'does not shrink a cluster'],
      [{ image: 'rabbitmq:4.5.0-management' }, 'in one step: go to 4.4 first'],
      [{ image: 'rabbitmq:4.2.9-management' }, 'cannot go back'],
      [{ image: 'rabbitmq:management' }, 'does not tell its version'],
    ])('refuses %o', async ([change, reason]) => {
      const before = brokers.section;
      await brokers.configure(change);
      brokers.section = before;
      expect(await brokers.fails('plan', 'rabbitmq')).toContain(reason);
    });

    test('stops no broker that a quorum depends on', async () => {
      const before = await brokers.processIds();
      await brokers.management('PUT', 'queues/%2F/short', { durable: true, arguments: { 'x-queue-type': 'quorum' } });
      // Every broker runs, but this queue is down to two of its three replicas.
      await brokers.ctl('node3', 'eval', "ra:stop_server(quorum_queues, {'%2F_short', node()}).");
      await brokers.configure({ config: { heartbeat: 30 } });
      const said = await brokers.fails('apply', 'rabbitmq', '--yes');
      await brokers.management('DELETE', 'queues/%2F/short');
      expect(said).toContain('the quorum of short depends on');
      expect(await brokers.processIds()).toEqual(before);
    });

    test('halts at a broker that does not start, and puts it back', async () => {
      const before = await brokers.processIds();
      // With this, the start fails only after management is up and the broker has rejoined.
      await brokers.configure({ config: { 'definitions.tls.verify': 'verify_peer' } });
      const said = await brokers.fails('apply', 'rabbitmq', '--yes');
      await brokers.configure({ config: {} });
      expect(said).toMatch(/does not start:[^]*import_backend is not set[^]*the previous job is back/);
      expect((await brokers.processIds()).filter((id, index) => id !== before[index])).toHaveLength(1);
      await brokers.succeeds('plan', 'rabbitmq', '--check');
      await publisher.expectNothingLost();
    });

    /** Kills a change once it has replaced one broker. Gives a count of those replaced since it began. */
    async function interruptedChange(changes) {
      const before = await brokers.processIds();
      const replaced = async () => (await brokers.processIds()).filter((id, index) => id !== before[index]).length;
      await brokers.configure(changes);
      const interrupted = brokers.lab.warrenctl(['apply', 'rabbitmq', '--yes']);
      await until('the first broker to stop', async () => (await replaced()) > 0);
      interrupted.kill('SIGKILL');
      await Promise.all(HOSTS.map(untilListening));
      return replaced;
    }

    async function mostDownDuring(applying) {
      const seen = { isDone: false, mostDown: 0 };
      const end = () => (seen.isDone = true);
      applying.then(end, end);
      while (!seen.isDone) {
        const probes = await Promise.all(HOSTS.map((name) => host(name).run('ss -Hltn | grep -q :5671')));
        seen.mostDown = Math.max(seen.mostDown, probes.filter(({ exitCode }) => exitCode !== 0).length);
        await sleep(1000);
      }
      await applying;
      return seen.mostDown;
    }

    inSoak(() => {
      test('rolls to a new series one broker at a time, with its flags on, and goes on after an interruption', async () => {
        expect(await flagState()).toBe('disabled');
        brokers.templates = undefined;
        // slow/upgrades has real steps. Here the same release is declared to be of a later series.
        const { nextImage: image } = (await labPrograms()).rabbitmq;
        const replaced = await interruptedChange({ image, version: '4.4.0', config: { heartbeat: 30 } });
        expect(await replaced()).toBe(1);
        expect(await brokers.succeeds('plan', 'rabbitmq')).toContain('its deployment was interrupted');

        expect([await mostDownDuring(brokers.apply()), await replaced(), await flagState()]).toEqual([1, 3, 'enabled']);
        await publisher.expectNothingLost();
      });

      test('takes up a change whose deployment someone has failed in Nomad', async () => {
        const replaced = await interruptedChange({ config: { heartbeat: 40 } });
        await failDeployment();
        expect(await brokers.succeeds('plan', 'rabbitmq')).toContain('its deployment has failed');

        expect([await mostDownDuring(brokers.apply()), await replaced()]).toEqual([1, 3]);
        await brokers.succeeds('plan', 'rabbitmq', '--check');
        await publisher.expectNothingLost();
      });

      test('takes up a change in which Nomad gave up the second broker, and stops no third meanwhile', async () => {
        const replaced = await interruptedChange({ config: { heartbeat: 50 } });
        const path = 'auth/jwt-nomad/role/rabbitmq';
        const role = await brokers.vault(['read', path]);
        const bindTo = (bound_claims) => brokers.vault(['write', path, '-'], { role_type: 'jwt', bound_claims });
        // Its own apply would put the role right, so the test leads the deployment on by one broker.
        await bindTo({ nomad_job_id: 'other' });
        const operator = await operatorShell(brokers.lab);
        const id = await operator("nomad job deployments -latest -t '{{.ID}}' rabbitmq");
        const healthy = JSON.parse(await operator(`nomad operator api -X GET /v1/deployment/allocations/${id}`)).map(
          ({ ID }) => ID,
        );
        await untilWhole();
        await operator(
          `nomad operator api -X POST /v1/deployment/allocation-health/${id}`,
          JSON.stringify({ DeploymentID: id, HealthyAllocationIDs: healthy }),
        );
        // Nomad may try once more before it has marked the deployment as failed.
        const states = () => operator('nomad job status rabbitmq');
        await until('Nomad to give up', async () => /^Status += failed(?![^]* pending )/m.test(await states()));
        await bindTo(role.bound_claims);

        expect([await mostDownDuring(brokers.apply()), await replaced()]).toEqual([1, 3]);
        await publisher.expectNothingLost();
      });
    });

    test('outlives kill -9 of a broker', async () => {
      const { name } = brokers.lab.hosts.find(({ address }) => address === publisher.connections().at(-1));
      await brokers.on(name, 'kill -9 "$(pgrep -x beam.smp -o)"');
      await publisher.goesOn();
      await untilListening(name);
      await untilWhole();
      await publisher.expectNothingLost();
    });

    inSoak(() => {
      test('keeps its processes while a Nomad agent and Vault are away', async () => {
        const before = await brokers.processIds();
        await brokers.on('node2', 'systemctl stop nomad');
        await brokers.on('node1', 'systemctl stop vault');
        // Longer than Nomad's servers wait for a heartbeat.
        await sleep(35_000);
        await brokers.on('node2', 'systemctl start nomad');
        await brokers.on('node3', 'systemctl restart nomad');
        await brokers.on('node1', 'systemctl start vault');
        await until('Vault to be unsealed', async () => (await brokers.lab.warrenctl(['unseal'])).exitCode === 0);
        await untilVerified();
        await sleep(15_000);
        expect(await brokers.processIds()).toEqual(before);
        await brokers.succeeds('plan', 'rabbitmq', '--check');
        await publisher.expectNothingLost();
      });
    });

    test("holds back a rollout of Nomad's agents until it is whole", async () => {
      const agents = () => Promise.all(HOSTS.map((name) => brokers.on(name, 'systemctl show -P MainPID nomad')));
      const before = await agents();
      await Promise.all(HOSTS.map((name) => brokers.on(name, "echo '# By hand' >>/etc/nomad.d/nomad.hcl")));
      await brokers.ctl('node3', 'stop_app');
      try {
        expect(await brokers.fails('apply', 'nomad', '--yes')).toMatch(
          /Waited \d+ s for a broker that can be spared[^]*No further broker was stopped/,
        );
        expect(await agents()).toEqual(before);
      } finally {
        await brokers.ctl('node3', 'start_app');
      }

      expect(await mostDownDuring(brokers.succeeds('apply', 'nomad', '--yes'))).toBeLessThanOrEqual(1);
      expect((await agents()).filter((id, index) => id !== before[index])).toHaveLength(3);
      await publisher.expectNothingLost();
    });

    inSoak(() => {
      test('outlives the reboot of a worker', async () => {
        await host('node2').reboot();
        await untilListening('node2');
        await untilWhole();
        await publisher.expectNothingLost();
      });

      test('outlives the partition of one node, which verify reports', async () => {
        await host('node3').isolate();
        try {
          await until('the others to miss it', async () => (await get('nodes')).some(({ running }) => !running));
          await publisher.goesOn();
          const { was } = (await brokers.findings()).find(({ id }) => id === 'rabbitmq.alarms');
          expect(was).toMatch(/a partition.*node3/);
        } finally {
          await host('node3').rejoin();
        }
        await untilVerified();
        await publisher.expectNothingLost();
      });
    });

    test('has verify warn of a certificate near its end', async () => {
      // Vault dates no certificate back further than its CA.
      const ca = new X509Certificate((await brokers.vault(['read', 'pki_int/cert/ca'])).certificate);
      const age = Math.floor((Date.now() - Date.parse(ca.validFrom)) / 1000) - 5;
      const role = { allow_any_name: true, key_type: 'ec', not_before_duration: age, ttl: Math.floor(age / 20) };
      await brokers.vault(['write', 'pki_int/roles/aged', '-'], role);
      const own = await brokers.on('node2', `docker exec ${CONTAINER} cat /secrets/broker.pem`);
      const names = {
        common_name: 'node2.node.consul',
        alt_names: new X509Certificate(own).subjectAltName!.match(/(?<=DNS:)[^,]+/g)!.join(),
      };
      const serve = (input) =>
        brokers.on('node2', `docker exec -i ${CONTAINER} sh -c 'cat >/secrets/broker.pem'`, { input });
      // Nomad puts the file back whenever it renews the revocation list, and a broker takes some seconds to read it.
      const findings = () =>
        brokers
          .vault(['write', 'pki_int/issue/aged', '-'], names)
          .then((aged) => serve([aged.certificate, aged.issuing_ca, aged.private_key].join('\n')))
          .then(() => sleep(5000))
          .then(() => brokers.findings());
      await expect
        .poll(findings, { timeout: 120_000 })
        .toContainEqual(
          expect.objectContaining({ status: 'warning', was: expect.stringContaining('close to expiry on node2') }),
        )
        .finally(() => serve(`${own}\n`));
      await publisher.expectNothingLost();
    });

    inSoak(() => {
      test('has verify report an alarm', async () => {
        await brokers.ctl('node3', 'set_disk_free_limit', '1000000GB');
        // A broker takes some seconds to notice it.
        await expect
          .poll(() => brokers.findings(), { timeout: 120_000, interval: 2000 })
          .toContainEqual(
            expect.objectContaining({ status: 'failed', was: 'under a disk alarm on rabbit@node3.node.consul' }),
          )
          .finally(() => brokers.ctl('node3', 'set_disk_free_limit', '50MB'));
        await publisher.expectNothingLost();
      });
    });

    inSoak(() => {
      // Their Nomad clients were away before, so Nomad may not replace a broker that starts before Vault is open.
      test('is whole after a stop and start of all hosts, and one apply', async () => {
        await Promise.all(brokers.lab.hosts.map((each) => each.stop()));
        await Promise.all(brokers.lab.hosts.map((each) => each.start()));
        await brokers.succeeds('apply', '--yes');
        await Promise.all(HOSTS.map(untilListening));
        await untilVerified();
        await publisher.expectNothingLost();
      });
    });
  });

  test("a broker's lookup of its host's own addresses is answered", async () => {
    const lookUp = `docker exec ${CONTAINER} timeout 4 getent hosts 169.254.53.53`;
    expect((await host('node2').run(lookUp)).exitCode).toBe(2);
  });

  test('hundreds of queues are led from every broker, and a replica that has stopped among them is found', async () => {
    const queues = Object.fromEntries(
      Array.from({ length: 310 }, (_, index) => [`q${index}`, { type: index < 9 ? 'quorum' : 'classic' }]),
    );
    await brokers.configure({ virtual_hosts: ['many'], topology: { many: { queues } } });
    await brokers.apply('--no-verify');
    expect(new Set((await get('queues/many')).map(({ node }) => node)).size).toBe(3);

    await brokers.ctl('node2', 'eval', 'ra:stop_server(quorum_queues, {many_q3, node()}).');
    expect(await brokers.findings()).toMatchObject([{ id: 'rabbitmq.replicas', was: 'short for q3 in many' }]);
    await brokers.apply();
    await brokers.management('DELETE', 'vhosts/many');
    await brokers.configure({ virtual_hosts: [], topology: {} });
  });

  inSoak(() => {
    test('a first start whose deployment has failed is taken up', async () => {
      await brokers.succeeds('destroy', 'rabbitmq', '--purge', '--yes');
      const interrupted = brokers.lab.warrenctl(['apply', 'rabbitmq', '--yes', '--verbose']);
      await untilItSays(interrupted, 'brokers take clients');
      interrupted.kill('SIGKILL');
      await failDeployment();
      await brokers.apply();
      await brokers.succeeds('plan', 'rabbitmq', '--check');
    });
  });

  // How many seconds each host's broker is held back.
  const STAGGERS = [
    [0, 0, 0],
    [10, 0, 0],
    [0, 0, 0],
    [0, 0, 0],
    [30, 0, 30],
  ].map((delays) => ({ delays }));

  async function coldStart({ delays }) {
    await brokers.succeeds('destroy', 'rabbitmq', '--purge', '--yes');
    await brokers.configure({ certificate_ttl: '3m' });
    const holding = HOSTS.map((name, index) => {
      const hold = `until id=${CONTAINER} && [ -n "$id" ] && docker pause "$id"; do sleep 1; done; sleep ${delays[index]}; docker unpause "$id"`;
      return delays[index] && brokers.on(name, hold, { timeout: 300_000 });
    });
    await Promise.all([brokers.apply('--no-verify'), ...holding]);
    expect((await get('nodes')).map(({ name, running }) => running && name)).toEqual(
      HOSTS.map((name) => `rabbit@${name}.node.consul`),
    );
    expect((await get('queues')).length).toBe(0);
  }

  inSoak(() => test.for(STAGGERS)('a cold start with delays of $delays s forms one cluster', coldStart));

  test('a staggered cold start forms one cluster', () => coldStart({ delays: [0, 5, 10] }));

  test('serves each new certificate before the old one ends, with no restart and no dropped connection', async () => {
    const publisher = await startPublisher(brokers.lab, 'credentials/feed', HOSTS);
    try {
      const before = await brokers.processIds();
      const waiting = new Map(
        brokers.lab.hosts.flatMap(({ address }) =>
          [5671, 15_671, 25_672].map((port) => [`${address}:${port}`, undefined]),
        ),
      );
      // The server's certificate is printed even where the server goes on to refuse the client.
      const served = async (listener) =>
        new X509Certificate(
          (await brokers.lab.exec('openssl', ['s_client', '-connect', listener], { input: '' })).stdout,
        );
      let lastEnd = 0;
      while (waiting.size > 0) {
        await Promise.all(
          [...waiting].map(async ([listener, first]) => {
            const asked = Date.now();
            const now = await served(listener);
            expect(Date.parse(now.validTo), listener).toBeGreaterThan(asked);
            if (!first) waiting.set(listener, now);
            else if (now.serialNumber !== first.serialNumber) waiting.delete(listener);
            lastEnd = Math.max(lastEnd, Date.parse((first ?? now).validTo));
          }),
        );
        await sleep(2000);
      }
      await sleep(Math.max(0, lastEnd + 2000 - Date.now()));
      await publisher.expectNothingLost();
      expect(publisher.connections()).toHaveLength(1);
      expect(await brokers.processIds()).toEqual(before);
    } finally {
      await publisher.stop();
    }
  });

  test("restarts a Vault that read its host's trust store before the CA was in it", async () => {
    const folder = '/usr/local/share/ca-certificates';
    await brokers.on('node1', `mv ${folder}/*.crt /root && update-ca-certificates --fresh && systemctl restart vault`);
    await until('Vault to be unsealed', async () => (await brokers.lab.warrenctl(['unseal'])).exitCode === 0);
    await until('Vault to lead', () => brokers.vault(['secrets', 'enable', '-path=early', 'rabbitmq']));
    const settings = ['connection_uri=https://rabbitmq-management.service.consul:15671', 'username=a', 'password=b'];
    await expect(brokers.vault(['write', 'early/config/connection', ...settings])).rejects.toThrow('unknown authority');
    await brokers.on('node1', `mv /root/*.crt ${folder} && update-ca-certificates`);
    await brokers.configure({ applications: { feed, orders: { permissions: { '/': EVERYTHING } } } });
    const { stderr, exitCode } = await brokers.lab.warrenctl(['apply', 'rabbitmq', '--yes']);
    expect(stderr).toContain('Vault on node1 restarts');
    expect(exitCode, stderr).toBe(0);
  });
});
