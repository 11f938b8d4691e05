// Faults that look like damaged data and are none, real damage, and slips beside running brokers. The tests run in order.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, describe, expect, test } from 'vitest';
import { CONTAINER } from '../support/brokers.ts';
import { spoil, useCluster } from '../support/damage.ts';
import { NAMES, ORDERS, SERVER } from '../support/installed.ts';
import { describeLab, inSoak } from '../support/lab.ts';
import { on as onHost } from '../support/running.ts';

const MISSING = '/mnt/by-uuid/3f2a';
const ALLOWED = { allow_files: ['site.json'] };
const SECTIONS = {
  consul: ALLOWED,
  vault: ALLOWED,
  nomad: ALLOWED,
  rabbitmq: { applications: ORDERS, names: ['mq.example.internal'] },
};
/** Each has a host of its own, and so keeps its quorum. */
const AGENTS = [
  {
    name: 'consul',
    host: 'node1',
    port: 8300,
    invalid: { node_id: 'node-three' },
    missing: { log_file: `${MISSING}/consul.log` },
  },
  {
    name: 'vault',
    host: 'node2',
    port: 8200,
    invalid: { log_level: 'corrupt checksum' },
    missing: { listener: { tcp: { address: '127.0.0.1:8299', tls_cert_file: MISSING, tls_key_file: MISSING } } },
  },
  {
    name: 'nomad',
    host: 'node3',
    port: 4647,
    invalid: { client: { max_kill_timeout: 'invalid database' } },
    missing: { client: { host_volume: [{ extra: [{ path: MISSING }] }] } },
  },
];

const setting = (name, text) => [`echo '${text}' >/etc/${name}.d/site.json`, `rm /etc/${name}.d/site.json`];
const dropIn = (name, line) => [
  `mkdir -p /run/systemd/system/${name}.service.d; printf '[Service]\\n${line}\\n' >/run/systemd/system/${name}.service.d/x.conf; systemctl daemon-reload`,
  `rm -r /run/systemd/system/${name}.service.d; systemctl daemon-reload`,
];

/** Each gives the sh that causes it, and the sh that ends it. */
const FAULTS = {
  'a value that it refuses': ({ name, invalid }) => setting(name, JSON.stringify(invalid)),
  'a file that it cannot parse': ({ name }) => setting(name, '{"uuid": checksum'),
  'a setting that names a missing mount': ({ name, missing }) => setting(name, JSON.stringify(missing)),
  'a data disk that is not mounted': ({ name }) => [
    `mv /var/lib/${name} /var/lib/${name}-disk; mkdir /var/lib/${name}; echo '/dev/sdz /var/lib/${name} ext4 nofail 0 0' >>/etc/fstab`,
    `sed -i /sdz/d /etc/fstab; rm -r /var/lib/${name}; mv /var/lib/${name}-disk /var/lib/${name}`,
  ],
  'a read-only data folder': ({ name }) => [
    `mount -o bind,ro /var/lib/${name} /var/lib/${name}`,
    `umount /var/lib/${name}`,
  ],
  'a port that is taken': ({ port }) => [
    `systemd-run -u squatter perl -MIO::Socket::INET -e 'my $s = IO::Socket::INET->new(LocalPort => ${port}, Listen => 1, ReuseAddr => 1); sleep 999'; sleep 1`,
    'systemctl stop squatter',
  ],
  'data that it may not open': ({ name }) => [
    `find /var/lib/${name} -name alloc -prune -o \\( -name '*.db' -o -name node-id \\) -exec chmod 0 {} +; ${dropIn(name, 'CapabilityBoundingSet=~CAP_DAC_OVERRIDE CAP_DAC_READ_SEARCH')[0]}`,
    `find /var/lib/${name} -name alloc -prune -o -type f -perm 0 -exec chmod 600 {} +; ${dropIn(name, '')[1]}`,
  ],
  'another user': ({ name }) => dropIn(name, 'User=nobody'),
  'too few open files': ({ name }) => dropIn(name, 'LimitNOFILE=6'),
  'too little address space': ({ name }) => dropIn(name, 'LimitAS=600M'),
};

describeLab('a cluster whose brokers serve', () => {
  const cluster = useCluster({ edges: ['edge1'], sections: SECTIONS });
  const on = (host, script) => cluster.site.on(host, script);
  const onAll = (script) => Promise.all(NAMES.map((name) => on(name, script)));
  const brokers = () => onAll(`docker inspect -f '{{.Id}} {{.State.StartedAt}}' ${CONTAINER}`);
  const setAside = async () =>
    (await onAll('ls -d /var/lib/*/warrenctl-aside-* /var/tmp/warrenctl-* 2>/dev/null || :')).join('');
  let running: string[];

  async function expectNoHarm(said) {
    expect(said).not.toMatch(/cannot read its data|is damaged|--purge|--gone|warrenctl recover/);
    expect([await setAside(), await brokers()]).toEqual(['', running]);
  }

  beforeAll(async () => {
    running = await brokers();
  });

  describe('an agent that does not start', () => {
    /** Each agent has the fault at its own place in the list. */
    async function keepsItsData(faults: string[]) {
      const all = AGENTS.map((agent, index) => {
        const [cause, undo] = FAULTS[faults[index]](agent);
        // It keeps failing before the apply, or fails as the apply starts it.
        const start = /value|missing|may not/.test(faults[index]) ? `systemctl start --no-block ${agent.name}` : '';
        return { ...agent, cause: `${cause}\n${start}`, undo };
      });
      await Promise.all(all.map(({ host, name, cause }) => on(host, `systemctl stop ${name}\n${cause}`)));
      try {
        for (const { name, host } of AGENTS) {
          const { stdout, stderr } = await cluster.site.start(`apply ${name} --yes --no-verify`);
          await expectNoHarm(stdout + stderr);
          expect(await on(host, `ss -Hltnp | grep -E ':(8501|8200|4646) .*"${name}"' || :`), name).toBe('');
        }
      } finally {
        await Promise.all(all.map(({ host, name, undo }) => on(host, `systemctl stop ${name}\n${undo}`)));
      }
    }

    // The two faults that these leave out follow below, on every host.
    test.for([
      ['a file that it cannot parse', 'a data disk that is not mounted', 'a port that is taken'],
      ['a read-only data folder', 'data that it may not open', 'too few open files'],
      ['another user', 'too little address space', 'a data disk that is not mounted'],
    ])('keeps its data: Consul for %s, Vault for %s, Nomad for %s', keepsItsData);

    inSoak(() => {
      test.for(Object.keys(FAULTS))('for %s keeps its data', (fault) => keepsItsData(AGENTS.map(() => fault)));
    });

    test('starts once the fault is gone', async () => expectNoHarm(await cluster.site.run('apply --yes')));

    test.for([
      ['nomad', AGENTS[2]!.missing, MISSING],
      ['consul', AGENTS[0]!.invalid, 'node-three|NodeID|uuid'],
    ])('on any host, as %s with %j, is named by its setting', async ([name, settings, words]) => {
      const [cause, undo] = setting(name, JSON.stringify(settings));
      await onAll(`${cause}; systemctl restart --no-block ${name}`);
      try {
        await sleep(5000);
        for (const line of ['status', 'apply --yes']) {
          const said = await cluster.site.run(line, 1);
          expect(said).toMatch(new RegExp(words));
          await expectNoHarm(said);
        }
      } finally {
        await onAll(undo);
      }
      await expectNoHarm(await cluster.site.run('apply --yes'));
    });
  });

  test('a section that is left out changes nothing, and is said to run still', async () => {
    for (const absent of [['rabbitmq'], ['rabbitmq', 'pki', 'vault']]) {
      const kept = ['consul', 'dns', 'vault', 'pki', 'nomad'].filter((name) => !absent.includes(name));
      await cluster.site.configure(
        cluster.roles(),
        Object.fromEntries(kept.map((name) => [name, SECTIONS[name] ?? {}])),
      );
      for (const line of ['plan --check', 'status'])
        expect(await cluster.site.run(line)).toContain('rabbitmq still runs');
      expect(await cluster.site.run('rotate tokens --yes', 1)).toContain('has no section for');
    }
    await cluster.configure();
  });

  describe('real damage', () => {
    test("is mended by one apply: an empty node-id, and a Nomad client's record of its tasks", async () => {
      await on('edge1', 'systemctl stop consul; : >/var/lib/consul/node-id; systemctl start --no-block consul');
      await on('node2', `systemctl stop nomad; ${spoil('/var/lib/nomad/client/state.db')}`);
      expect(await cluster.site.run('apply --yes')).toMatch(/rebuild Consul client edge1[^]*repair Nomad client node2/);
      expect(await brokers()).toEqual(running);
    });

    test('is put back where setting it aside does not help', async () => {
      const [limit, lift] = dropIn('vault', 'LimitNOFILE=6');
      const digest = () => on('node3', 'sha1sum /var/lib/vault/vault.db');
      await on(
        'node3',
        `systemctl stop vault; ${spoil('/var/lib/vault/vault.db')}; ${limit}; systemctl start --no-block vault`,
      );
      const before = await digest();
      expect(await cluster.site.run('apply vault --yes', 1)).toContain('did not help, so that is back in place');
      expect(await digest()).toBe(before);
      await on('node3', lift);
      await cluster.site.run('apply vault --yes');
    });
  });

  test('a cloned host is named as a copy, and its cure leaves the original alone', async () => {
    const [original, copy] = [cluster.lab.host('edge1'), await cluster.lab.addHost('edge2', SERVER)];
    const file = join(cluster.lab.directory, 'disk.tar');
    const paths =
      'etc/passwd etc/group etc/consul.d etc/systemd/system/consul.service var/lib/consul var/lib/warrenctl/consul var/lib/warrenctl/format usr/local/bin/consul';
    await original.run(`tar -C / -c ${paths}`, { stdout: { file }, buffer: false });
    await onHost(copy, 'tar -C / --numeric-owner -x; systemctl daemon-reload; systemctl enable --now consul', {
      stdin: { file },
    });
    const identity = () => on('edge1', 'cat /var/lib/consul/node-id; pidof consul');
    const before = await identity();
    cluster.edges.push('edge2');
    await cluster.configure();
    const said = await cluster.site.run('apply --yes', 1);
    expect(said).toMatch(/edge2 is a copy of edge1[^]*warrenctl destroy --purge --host edge2/);
    expect(said).not.toContain('remove edge1');
    await cluster.site.run('destroy --purge --host edge2 --yes');
    await cluster.site.run('apply consul dns pki --yes');
    expect(await identity()).toBe(before);
  });

  test('a drained node is named at once, with a cure that works', async () => {
    await on('node2', 'nomad node drain -self -enable -yes -deadline 30s');
    let cure = '';
    for (const line of ['apply --yes', 'status']) {
      const began = Date.now();
      const said = (await cluster.site.run(line, 1)).replace(/\s+/g, ' ');
      expect([said, Date.now() - began < 45_000]).toEqual([
        expect.stringContaining('node2: its Nomad node is drained'),
        true,
      ]);
      cure = /`(nomad node [^`]+)`/.exec(said)![1]!;
    }
    await on('node1', cure);
    await cluster.site.run('apply --yes');
    await on('node1', 'nomad job stop rabbitmq');
    expect(await cluster.site.run('status', 1)).toContain("The brokers' job is stopped in Nomad");
  });
});
