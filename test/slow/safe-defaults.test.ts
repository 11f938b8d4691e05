// One host as people have them, and what holds on it with default settings. The tests run in order.
import { X509Certificate } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { CONTAINER } from '../support/brokers.ts';
import { INSTALL } from '../support/dns.ts';
import { EVERYTHING, SERVER, WHOLE_STACK } from '../support/installed.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { tryPika } from '../support/pika.ts';
import { succeeds } from '../support/running.ts';
import { Site } from '../support/site.ts';

const [IN_DOCKERS_RANGE, IN_NOMADS_RANGE] = ['172.17.5.5', '172.26.70.5'];
const FOLDERS = ['consul', 'vault', 'nomad', 'rabbitmq-data'];
const THREE_YEARS = Date.now() + 3 * 366 * 86_400_000;
const PATIENTLY = { timeout: 180_000, interval: 2000 };
const application = { login: 'certificate', permissions: { '/': EVERYTHING } };
const SECTIONS = {
  ...WHOLE_STACK,
  rabbitmq: {
    client_certificates: 'required',
    plugins: ['mqtt', 'stomp', 'stream'],
    applications: { kept: application, stolen: application },
  },
  monitoring: {},
};

// Nothing listens on the proxy's port. Docker is told of the site's own registry, as its operator would.
const PAST = `
printf '%s\\n' '[Manager]' 'DefaultEnvironment=https_proxy=http://127.0.0.1:9 HTTPS_PROXY=http://127.0.0.1:9 no_proxy=localhost,127.0.0.1' \\
  >/etc/systemd/system.conf.d/proxy.conf
mkdir -p /etc/systemd/system/docker.service.d
printf '%s\\n' '[Service]' 'Environment=no_proxy=10.77.0.1' >/etc/systemd/system/docker.service.d/registry.conf
systemctl daemon-reexec
for name in ${FOLDERS.join(' ')}; do mkdir -p /srv/disk/$name; ln -s /srv/disk/$name /var/lib/$name; done
sed -n 's|^deb .* \\(http[^ ]*\\) .*|deb \\1/gone stable main|p' /etc/apt/sources.list >/etc/apt/sources.list.d/gone.list`;

describeLab('a host with a proxy, linked data folders, a dead apt source and operators in both bridges', () => {
  const lab = useLab({ node1: SERVER });
  let site: Site;
  let colleague;
  const on = (script) => site.on('node1', script);
  const pika = (name) => tryPika(lab(), join(site.folder, 'credentials', name));
  const obstacles = async () => {
    const { error } = JSON.parse((await site.start('plan --json')).stdout);
    return error.obstacles.map(({ id, message, cure }) => `${id} ${message} ${cure}`).join('\n');
  };

  async function configure(changes = {}) {
    await site.configure({ node1: ['server', 'worker'] }, { ...SECTIONS, ...changes });
    const [file, own] = [join(site.folder, 'warren.yaml'), join(site.folder, 'ssh_config')];
    writeFileSync(own, `BindAddress ${IN_DOCKERS_RANGE}\nInclude ${lab().sshConfig}\n`);
    writeFileSync(file, readFileSync(file, 'utf8').replace(lab().sshConfig, own));
  }

  beforeAll(async () => {
    site = new Site(lab(), 'site');
    await configure();
    for (const address of [IN_DOCKERS_RANGE, IN_NOMADS_RANGE])
      await succeeds(lab().exec('ip', ['address', 'add', `${address}/32`, 'dev', 'bridge0']));
    colleague = lab().exec('ssh', ['-F', lab().sshConfig, '-b', IN_NOMADS_RANGE, '-N', 'node1']);
    await on(`${INSTALL} needrestart\n${PAST}`);
  });
  afterAll(() => void colleague?.kill());

  test.for([
    [
      'dpkg that was interrupted',
      'touch /var/lib/dpkg/updates/0001',
      'rm /var/lib/dpkg/updates/0001',
      /^packages.interrupted .*dpkg --configure -a/,
    ],
    [
      'a package that is half configured',
      "sed -i '/^Package: procps$/,/^$/s/ok installed/ok half-configured/' /var/lib/dpkg/status",
      'dpkg --configure -a',
      /^packages.interrupted/,
    ],
    [
      'a mirror that is down',
      'mv /etc/apt/sources.list /root',
      'mv /root/sources.list /etc/apt',
      /^packages.unavailable apt cannot install .*docker.io.*Release file/,
    ],
    [
      'a package that is pinned away',
      "printf 'Package: containerd\\nPin: version *\\nPin-Priority: -1\\n' >/etc/apt/preferences",
      'rm /etc/apt/preferences',
      /^packages.unavailable .*containerd/,
    ],
    [
      'a link to a disk that is not there',
      'mv /srv/disk/vault /srv/away',
      'mv /srv/away /srv/disk/vault',
      /^data.link \/var\/lib\/vault .* no folder/,
    ],
    [
      'a link below a closed folder',
      'chmod 700 /srv/disk',
      'chmod 755 /srv/disk',
      /^data.link \/var\/lib\/consul .* may not use/,
    ],
  ])('%s is an obstacle', async ([, fault, cure, expected]) => {
    await on(fault);
    expect(await obstacles().finally(() => on(cure))).toMatch(expected);
  });

  test('gets the whole stack, with free ranges for both bridges, and needrestart is not run for it', async () => {
    await on(
      `echo "system 'touch /root/ran' unless \\$ENV{NEEDRESTART_SUSPEND};" >/etc/needrestart/conf.d/witness.conf`,
    );
    const plan = await site.run('plan');
    expect(plan).toMatch(/Warning: an apt source fails.*gone/);
    expect(plan).toMatch(/Docker's bridge would cut off 172.17.5.5, an SSH client. So "bip" .* becomes 172.30.0.1\/20/);
    expect(plan).toMatch(/Nomad's bridge would cut off 172.26.70.5.*bridge_network_subnet becomes 172.30.64.0\/20/);
    expect(await site.run('apply --yes')).not.toMatch(/^warn/m);
    expect(await site.run('plan --check')).toContain('Nothing to change.');
    expect(await on('[ ! -e /root/ran ] && ip -o -4 addr show docker0')).toContain('172.30.0.1/20');
    expect(await on('nomad agent-info -json')).toMatch(/"BridgeNetworkSubnet": "172\.\d+\.64\.0\/20"/);
    expect(await on('nomad agent-info -json')).not.toContain('172.26.');
    for (const name of ['kept', 'stolen']) await site.run(`credentials ${name}`);
  });

  test("a client whose range would cut an operator off is refused, and the message's cure works", async () => {
    await on('mv /etc/nomad.d/bridge.hcl /root');
    const said = await obstacles();
    expect(said).toMatch(/^network.overlap Nomad's bridge takes 172.26.64.0\/20, and so cuts off 172.26.70.5/);
    const [, bridge_network_subnet] = /Set nomad.config.client.bridge_network_subnet to (\S+)\.$/.exec(said)!;
    const { client } = JSON.parse(await on('cat /etc/nomad.d/zz-extra.json'));
    await configure({ nomad: { config: { client: { ...client, bridge_network_subnet } } } });
    await site.run('plan nomad');
    await configure();
    await on('mv /root/bridge.hcl /etc/nomad.d');
  });

  test("neither needrestart nor a file's new owner restarts an agent", async () => {
    const processes = () => on('pidof consul vault nomad dockerd containerd beam.smp');
    const before = await processes();
    const witness = await on('systemd-run -q --unit witness sleep 999; sleep 1; systemctl show -p MainPID witness');
    await on(`library=$(readlink -f /lib/*/libc.so.6); cp -p $library $library.new; mv $library.new $library
      echo '$nrconf{override_rc}{qr(^(ssh|systemd|dbus))} = 0;' >/etc/needrestart/conf.d/witness.conf; needrestart -r a -l -q`);
    expect(await on('systemctl show -p MainPID witness')).not.toBe(witness);
    await on('chown nobody /etc/consul.d/consul.hcl /etc/vault.d/vault.hcl /etc/nomad.d/secrets.hcl');
    await site.run('apply consul vault nomad --yes --no-verify');
    expect(await on('stat -c %U /etc/consul.d/consul.hcl /etc/nomad.d/secrets.hcl')).toBe('root\nroot');
    expect(await processes()).toBe(before);
  });

  test('nothing that only apply renews ends within three years', async () => {
    const pems = await on(`cat /etc/consul.d/tls/*.pem /etc/vault.d/tls/cert.pem /etc/nomad.d/tls/cert.pem
      vault read -field=certificate pki_int/cert/ca_chain`);
    const ends = pems
      .match(/-----BEGIN CERTIFICATE[^]+?END CERTIFICATE-----/g)!
      .map((pem) => Date.parse(new X509Certificate(pem).validTo));
    expect(ends.map((end) => end > THREE_YEARS)).toEqual(Array(6).fill(true));
  });

  test('the CA vouches for no address, through no role', async () => {
    const said =
      await on(`vault write pki_int/issue/rabbit common_name=rabbitmq.example.internal ip_sans=192.0.2.1 2>&1 || :
      for mount in pki pki_int; do vault read -field=certificate $mount/cert/ca | openssl x509 -noout -ext nameConstraints; done`);
    expect(said).toContain('IP Subject Alternative Names are not allowed');
    expect(said.match(/Excluded:\s+IP:0\.0\.0\.0\/0\.0\.0\.0\s+IP:0:0/g), said).toHaveLength(2);
  });

  test("Vault's memory is kept out of swap, and verify tells where it is not", async () => {
    const group = 'system.slice/vault.service';
    const limit = await on(
      `ls /sys/fs/cgroup/$0/memory.swap.max /sys/fs/cgroup/memory/$0/memory.swappiness 2>/dev/null || :`.replaceAll(
        '$0',
        group,
      ),
    );
    // The host is only told that it has swap, since the kernel is this machine's.
    await on(`printf '%s\\n' Filename '/swap.img file 1024 0 -2' >/root/swaps; mount --bind /root/swaps /proc/swaps`);
    expect(await site.run('verify vault')).not.toContain('free to go there');
    await on(`echo ${limit.endsWith('max') ? 'max' : 60} >${limit}`);
    expect(await site.run('verify vault')).toContain("Vault's memory should stay out of swap but was free to go there");
    await on('umount /proc/swaps');
  });

  test('the metrics need the login that credentials monitoring gives', async () => {
    await site.run('credentials monitoring');
    const password = readFileSync(join(site.folder, 'credentials/monitoring/rabbitmq-password'), 'utf8');
    const status = (input) =>
      succeeds(
        lab().exec(
          'curl',
          ['-skK-', '-o/dev/null', '-w%{http_code}', `https://${lab().hosts[0].address}:15691/metrics`],
          { input },
        ),
      );
    expect([await status(''), await status(`user = warrenctl-monitoring:${password}`)]).toEqual(['401', '200']);
  });

  test.for([5671, 8883, 61_614, 5551])('port %i takes no client without a certificate', async (port) => {
    // With TLS 1.2, the handshake itself fails where the client is refused.
    const target = ['s_client', '-tls1_2', '-connect', `${lab().hosts[0].address}:${port}`];
    const options = { cwd: join(site.folder, 'credentials/kept'), input: '' };
    await succeeds(
      lab().exec(
        'openssl',
        [...target, '-cert', 'certificate.pem', '-cert_chain', 'certificate.pem', '-key', 'key.pem'],
        options,
      ),
    );
    expect((await lab().exec('openssl', target, options)).stderr).toMatch(/alert handshake failure/);
  });

  test('a broker keeps as much disk free as it has memory, and a limit that would block it at once is an obstacle', async () => {
    expect(await on(`docker exec ${CONTAINER} rabbitmqctl eval 'rabbit_disk_monitor:get_disk_free_limit().'`)).toBe(
      String(2 ** 30),
    );
    await configure({ rabbitmq: { ...SECTIONS.rabbitmq, memory: 1100 } });
    await on(
      'mkdir /srv/small; mount -t tmpfs -o size=900m small /srv/small; cp -a /srv/disk/rabbitmq-data/. /srv/small; ln -sfn /srv/small /var/lib/rabbitmq-data',
    );
    const said = await obstacles().finally(() =>
      on('ln -sfn /srv/disk/rabbitmq-data /var/lib/rabbitmq-data; umount /srv/small'),
    );
    expect(said).toMatch(/^disk.too-little .* needs 1200 MiB there to take messages/);
    await configure();
  });

  test("after a reboot, the broker's key, cookie and passwords are on no disk", async () => {
    await on(`vault write pki_int/intermediate/generate/internal common_name='Next CA' -format=json | sed -n 's/.*"csr": "\\(.*\\)",/\\1/p' | sed 's/\\\\n/\\n/g' >/root/csr
      vault write -field=certificate pki/root/sign-intermediate csr=@/root/csr format=pem_bundle ttl=8760h >/root/next.pem
      vault write pki_int/config/issuers default_follows_latest_issuer=true default=$(vault read -field=default pki_int/config/issuers)
      vault write pki_int/intermediate/set-signed certificate=@/root/next.pem
      echo '${readFileSync(join(site.folder, 'credentials/stolen/certificate.pem'), 'utf8').split(/(?<=END CERTIFICATE-----)/)[0]}' |
        vault write pki_int/revoke certificate=-`);
    const allocations = await on('ls /var/lib/nomad/alloc');
    await lab().host('node1').reboot();
    await expect.poll(async () => (await site.start('unseal')).exitCode, PATIENTLY).toBe(0);
    await expect.poll(() => pika('kept'), PATIENTLY).toBe('received hello');
    expect(await on('ls /var/lib/nomad/alloc'), 'Nomad should have restored the task').toBe(allocations);
    const found = await on(`{ docker exec ${CONTAINER} sed -n '/PRIVATE KEY/{n;p;q}' /secrets/broker.pem
        vault kv get -field=cookie secret/rabbitmq/cookie; echo; vault kv get -field=password secret/rabbitmq/admin; } >/run/secrets
      find /srv/disk /etc /tmp /var/log /var/lib/docker/containers -xdev -type f -exec grep -lFf /run/secrets {} + || :`);
    expect(found).toBe('');
  });

  test('a revoked certificate of an earlier intermediate CA stays refused while Vault is down', async () => {
    const broker = `docker exec -i ${CONTAINER} openssl`;
    expect(await on(`${broker} x509 -in /secrets/broker.pem -noout -issuer`)).toContain('Next CA');
    await on('systemctl restart vault');
    expect([await pika('kept'), await pika('stolen')]).toEqual([
      'received hello',
      expect.stringMatching(/^refused.*revoked/i),
    ]);
    expect(
      Date.parse((await on(`${broker} crl -in /local/crl.pem -noout -nextupdate`)).replace(/.*=/, '')),
    ).toBeGreaterThan(THREE_YEARS);
    expect(await site.run('status', 1)).toMatch(/\b(29|30) d/);
  });

  test('a purge empties the linked folders, and leaves the links', async () => {
    await site.run('destroy --purge --yes');
    expect(await on('find /srv/disk -mindepth 2; readlink /var/lib/vault')).toBe('/srv/disk/vault');
    expect(await on('cat /etc/docker/daemon.json')).toContain('"bip": "172.30.0.1/20"');
  });
});
