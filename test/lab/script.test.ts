// One story on two hosts: scripts and Packer prepare them, then Vagrant has `apply` take over.
import { appendFileSync, cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { PACKAGES_PORT } from '../../lab/network.ts';
import { prepareMachine } from '../../lab/machine.ts';
import { labPrograms } from '../../lab/programs.ts';
import { writeConfig } from '../../lab/stack.ts';
import { load } from '../../src/api/project.ts';
import { selectComponents } from '../../src/components/index.ts';
import { exportScript } from '../../src/engine/script.ts';
import { offlineStack } from '../../src/engine/stack.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { newSigner, publish } from '../support/mirror.ts';
import { needsTools } from '../support/tools.ts';

const WARRENCTL = `${process.execPath} ${resolve('bin/warrenctl.js')}`;
const PLATFORMS = { node1: 'debian-13', edge1: 'alpine-3.23' };
const HOSTS = ['node1', 'edge1'];

describeLab('exported scripts', () => {
  const lab = useLab({ node1: { root: 'debian-13' }, edge1: { root: 'openrc' } });
  let consul, signer, release, mirror, sections;

  const inLab = (...path) => join(lab().directory, ...path);
  const on = async (host, command) => (await lab().host(host).run(command)).stdout;
  const configure = (change = {}) => writeConfig(lab(), { node1: ['server'], edge1: [] }, { ...sections, ...change });

  async function scriptFor(host, component = 'consul') {
    const args = ['render', component, '--script', '--host', host, '--platform', PLATFORMS[host]];
    return (await lab().warrenctl(args, { reject: true })).stdout;
  }

  /** As `ssh host sudo sh <script` would, so that a step which read its input would eat the rest. */
  const run = (host, input, shell = 'sh') => lab().host(host).run(shell, { input });

  /** The OpenRC host has apt, which no platform with OpenRC has. */
  async function exportWithApt(host, components, image) {
    const { config } = await load(inLab('warren.yaml'));
    const stack = offlineStack(config, { hosts: [host], platform: PLATFORMS[host] });
    stack.hosts[0].facts = { ...stack.hosts[0].facts, packageManager: 'apt' };
    return exportScript(stack, components(config), stack.hosts[0], image);
  }

  beforeAll(async () => {
    await prepareMachine(console.log, { '/usr/bin/gpg': 'gpg', '/usr/bin/gpg-agent': 'gpg-agent' });
    ({ consul } = await labPrograms());
    signer = await newSigner();
    mirror = inLab('../served/mirror');
    const wanted = { product: 'consul', version: consul.version, arch: process.arch === 'arm64' ? 'arm64' : 'amd64' };
    release = await publish(mirror, wanted, signer, readFileSync(consul.path));
    sections = {
      consul: { version: consul.version },
      dns: {},
      downloads: {
        mirror: `http://${lab().address}:${PACKAGES_PORT}/mirror`,
        fingerprints: { hashicorp: signer.fingerprint },
      },
    };
    await configure();
    // Called Alpine, it runs Alpine's own script with BusyBox's wget and unzip. It lacks apk and Alpine's adduser.
    await on('edge1', 'apt-get update && apt-get install -y gpgv && useradd --system --user-group consul');
    await on('edge1', "rm /etc/os-release; printf 'ID=alpine\\nVERSION_ID=3.23.1\\n' >/etc/os-release");
  });
  afterAll(() => signer?.remove());

  test('refuse another platform, another user and a missing program, before any change', async () => {
    const script = await scriptFor('node1');
    await configure({ consul: { version: consul.version, binary: consul.path } });
    const withOwnProgram = await scriptFor('node1');
    await configure();
    const refusals = [
      [await run('node1', await scriptFor('edge1')), 'is for alpine-3.23, but this host runs debian-13'],
      [await run('node1', script, 'sudo -u ops sh'), 'must run as root'],
      [await run('node1', script, 'WARRENCTL_FILES=/nowhere sh'), 'should name a folder but is /nowhere'],
      [await run('node1', withOwnProgram), 'names its own consul'],
      [await run('node1', script.slice(0, script.indexOf('finish_service \'"'))), 'yntax error'],
    ];
    for (const [{ stderr, exitCode }, message] of refusals) {
      expect(stderr).toContain(message);
      expect(exitCode).not.toBe(0);
    }
    expect(await on('node1', 'id consul; ls -d /var/lib/warrenctl /var/tmp/warrenctl.*')).toBe('');
  });

  test.each([
    ['archive', /should have the SHA-256/],
    ['checksums', /is not signed by the key/],
    ['key', /is not signed by the key/],
  ])('refuse a release whose %s was changed', async (part, message) => {
    for (const file of [release[part], release.signature]) {
      const original = readFileSync(file);
      onTestFinished(() => writeFileSync(file, original));
    }
    if (part === 'key') {
      // A good signature by a key that is in the key file, but is not the pinned one.
      const stranger = await newSigner();
      onTestFinished(stranger.remove);
      await stranger.sign(release.checksums, release.signature);
      appendFileSync(release.key, await stranger.publicKey());
    } else appendFileSync(release[part], '\n');
    for (const host of HOSTS) {
      expect(await run(host, await scriptFor(host))).toMatchObject({
        exitCode: 1,
        stderr: expect.stringMatching(message),
      });
      expect(await on(host, 'ls -d /usr/local/bin/consul /var/lib/warrenctl /var/tmp/warrenctl.*')).toBe('');
    }
  });

  test.each(HOSTS)('install a signed release on %s, and change nothing the second time', async (host) => {
    const script = await scriptFor(host);
    const first = await run(host, script);
    expect(first).toMatchObject({ exitCode: 0, stderr: '' });
    expect(first.stdout).toContain('enable\tservice\tconsul');
    expect(first.stdout).toContain('enabled but not started. `warrenctl apply` brings them');
    expect(await on(host, 'consul version')).toContain(consul.version);
    expect(await on(host, 'pidof consul')).toBe('');
    const second = await run(host, script);
    expect(second).toMatchObject({ exitCode: 0, stderr: '' });
    expect(second.stdout).not.toContain('\t');
  });

  test('are undone by destroy', async () => {
    await lab().warrenctl(['destroy', 'consul', '--purge', '--yes', '--host', 'node1'], { reject: true });
    expect(await on('node1', 'id consul; ls -d /usr/local/bin/consul /etc/consul.d /var/lib/warrenctl')).toBe('');
  });

  test("for an image keep a package from starting its service, and put the host's own policy back", async () => {
    const policy = '#!/bin/sh\nexit 0';
    await on('node1', `echo '${policy}' >/usr/sbin/policy-rc.d; chmod 755 /usr/sbin/policy-rc.d`);
    const resources = () => [{ kind: 'packages', names: ['unbound'] }];
    const installer = { name: 'dns', phases: ({ hosts }) => [{ title: 'Unbound', hosts, resources }] };
    expect(await run('node1', await exportWithApt('node1', () => [installer], true))).toMatchObject({ exitCode: 0 });
    expect(await on('node1', 'systemctl is-enabled unbound; systemctl is-active unbound')).toBe('enabled\ninactive');
    expect(await on('node1', 'cat /usr/sbin/policy-rc.d*')).toBe(policy);
    await on('node1', 'rm /usr/sbin/policy-rc.d; systemctl disable unbound');
  });

  test('let Packer provision a host that has no Node', async (context) => {
    await needsTools(context, 'packer');
    mkdirSync(inLab('my files'));
    symlinkSync(consul.path, inLab('my files/consul'));
    const variables = {
      platform: 'debian-13',
      render: 'consul dns --host node1',
      files: 'my files',
      warrenctl: WARRENCTL,
      ssh_host: lab().host('node1').address,
      ssh_username: 'ops',
      ssh_private_key_file: inLab('../operator'),
    };
    const args = Object.entries(variables).map(([name, value]) => `-var=${name}=${value}`);
    const options = { cwd: inLab(), env: { HOME: inLab() }, reject: true };
    const { stdout } = await lab().exec('packer', ['build', ...args, resolve('vagrant/image.pkr.hcl')], options);
    expect(stdout).toContain('Done.');
    expect(stdout).not.toMatch(/fetch\trelease|start\tservice/);

    await lab().host('node1').reboot();
    expect(await on('node1', 'systemctl is-enabled consul; systemctl is-active consul')).toBe('enabled\ninactive');
    expect(await on('node1', 'command -v node; find /etc/consul.d /var/lib/consul /home/ops/.warren* -type f')).toBe(
      '/etc/consul.d/consul.hcl',
    );
    expect(await on('node1', 'grep -rl "10\\.77\\.\\|node1" /etc/consul.d /var/lib/warrenctl')).toBe('');
  });

  /** Real Vagrant, in a copy of the folder, with a provider whose machines are the lab's hosts. */
  function vagrant(args, env = {}) {
    cpSync('test/support/lab-provider.rb', inLab('vagrant-home/Vagrantfile'));
    const addresses = lab().hosts.map(({ name, address }) => [`LAB_HOST_${name}`, address]);
    return lab().exec('vagrant', args, {
      cwd: inLab('vagrant'),
      reject: true,
      all: true,
      env: {
        VAGRANT_CHECKPOINT_DISABLE: '1',
        VAGRANT_HOME: inLab('vagrant-home'),
        VAGRANT_DEFAULT_PROVIDER: 'lab',
        XDG_CACHE_HOME: inLab('cache'),
        LAB_KEY: inLab('../operator'),

        ...Object.fromEntries(addresses),
        ...env,
      },
    });
  }

  test('the Vagrantfile is valid', async (context) => {
    await needsTools(context, 'vagrant');
    cpSync('vagrant', inLab('vagrant'), { recursive: true });
    const { stdout } = await vagrant(['validate']);
    expect(stdout).toContain('validated successfully');
    for (const provider of ['virtualbox', 'hyperv'])
      await vagrant(['validate', '--ignore-provider'], { VAGRANT_DEFAULT_PROVIDER: provider });
  });

  test('`vagrant up` has apply take over, and no program is uploaded again', async (context) => {
    await needsTools(context, 'vagrant');
    const { ssh } = parse(readFileSync('vagrant/warren.yaml', 'utf8'));
    const hosts = {
      node1: { platform: 'debian-13', roles: ['server'] },
      edge1: { platform: 'alpine-3.23' },
    };
    const advertised = Object.fromEntries(lab().hosts.map(({ name, address }) => [name, { advertise: address }]));
    const { dns: _, ...onlyConsul } = sections;
    writeFileSync(inLab('vagrant/warren.yaml'), stringify({ version: 1, name: 'lab', ssh, hosts, ...onlyConsul }));
    writeFileSync(inLab('vagrant/private-network.yaml'), stringify({ hosts: advertised }));
    writeFileSync(inLab('verbose'), `#!/bin/sh\nexec ${WARRENCTL} "$@" --verbose\n`, { mode: 0o755 });
    const { all } = await vagrant(['up'], { WARRENCTL: inLab('verbose') });
    expect(all).toContain('start service consul');
    expect(all).not.toContain('upload');
    expect(all).toMatch(/checks passed/);
  });

  test('for an image refuse a host that holds keys', async () => {
    const script = await exportWithApt('node1', (config) => selectComponents(config, ['consul']), true);
    expect((await run('node1', script)).stderr).toContain('This host belongs to a cluster');
  });
});
