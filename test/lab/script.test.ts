// One story on two hosts: scripts and Packer prepare them, then Vagrant has `apply` take over.
import { appendFileSync, cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { execa } from 'execa';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { ORDINARY_ADDRESS, ORDINARY_NAME, PACKAGES_PORT } from '../../lab/network.ts';
import { ARCH } from '../../lab/machine.ts';
import { labPrograms, packer } from '../../lab/programs.ts';
import { writeConfig } from '../../lab/stack.ts';
import { load } from '../../src/project/project.ts';
import { selectComponents } from '../../src/components/index.ts';
import { exportScript } from '../../src/engine/script.ts';
import { offlineStack } from '../../src/engine/stack.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { newSigner, publish } from '../support/mirror.ts';

const WARRENCTL = `${process.execPath} ${resolve('bin/warrenctl.js')}`;
const PLATFORMS = { node1: 'debian-13', edge1: 'alpine-3.23' };
const HOSTS = ['node1', 'edge1'];

describeLab('exported scripts', () => {
  const lab = useLab({ node1: { root: 'debian-13' }, edge1: { root: 'openrc' } });
  let consul, signer, release, mirror, sections;

  const inLab = (...path) => join(lab().directory, ...path);
  const on = async (host, command) => (await lab().host(host).run(command)).stdout;
  const configure = (change = {}) => writeConfig(lab(), { node1: ['server'], edge1: [] }, { ...sections, ...change });

  async function scriptFor(host, ...what) {
    const args = [
      'render',
      ...(what.length > 0 ? what : ['consul']),
      '--script',
      '--host',
      host,
      '--platform',
      PLATFORMS[host],
    ];
    return (await lab().warrenctl(args, { reject: true })).stdout;
  }

  /** As `ssh host sudo sh <script` would, so that a step which read its input would eat the rest. */
  const run = (host, input, shell = 'sh') => lab().host(host).run(shell, { input });

  beforeAll(async () => {
    ({ consul } = await labPrograms());
    signer = await newSigner();
    mirror = inLab('../served/mirror');
    const wanted = { product: 'consul', version: consul.version, arch: ARCH };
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
    expect(first.stdout).toContain('enabled but not started.\n`warrenctl apply` brings them');
    expect(await on(host, 'consul version')).toContain(consul.version);
    expect(await on(host, 'pidof consul')).toBe('');
    const second = await run(host, script);
    expect(second).toMatchObject({ exitCode: 0, stderr: '' });
    expect(second.stdout).not.toContain('\t');
  });

  test.each(HOSTS)('route DNS on %s, and ordinary names go on resolving', async (host) => {
    const { config } = await load(inLab('warren.yaml'));
    const stack = offlineStack(config, { hosts: [host], platform: PLATFORMS[host] });
    // Unbound has to be installed, and the lab's OpenRC host has apt for that.
    stack.hosts[0].facts = { ...stack.hosts[0].facts, packageManager: 'apt' };
    const script = exportScript(stack, selectComponents(config, ['dns']), stack.hosts[0], false);
    expect(await run(host, script)).toMatchObject({ exitCode: 0, stdout: expect.stringMatching(/start\tservice/) });
    expect(await on(host, `getent hosts ${ORDINARY_NAME}`)).toContain(ORDINARY_ADDRESS);
    expect(await run(host, script)).toMatchObject({ exitCode: 0, stdout: 'Done.' });
  });

  test("take Vault's release from a mirror that is a folder, once it is supplied", async () => {
    const { vault } = await labPrograms();
    const product = vault.distribution;
    // Only the script's own checks are of interest, so the archive holds a program that it must refuse.
    await publish(inLab('folder'), { product, version: vault.version, arch: ARCH }, signer, readFileSync('/bin/true'));
    const fingerprints = { hashicorp: signer.fingerprint, openbao: signer.fingerprint };
    await configure({
      vault: { distribution: product, version: vault.version },
      downloads: { mirror: 'folder', fingerprints },
    });
    onTestFinished(() => configure());
    const script = await scriptFor('node1', 'vault');
    expect((await run('node1', script)).stderr).toContain('is not in the folder that WARRENCTL_FILES names');
    const { stdout: input } = await execa({ cwd: inLab(), encoding: 'buffer' })`tar -c folder`;
    await lab().host('node1').run('tar -xC /srv', { input });
    expect((await run('node1', script, 'WARRENCTL_FILES=/srv/folder sh')).stderr).toContain(
      `should be version ${vault.version}`,
    );
  });

  test('are undone by destroy', async () => {
    await writeConfig(lab(), { node1: ['server'] }, sections);
    onTestFinished(() => configure());
    await lab().warrenctl(['destroy', 'consul', 'dns', 'vault', '--purge', '--yes'], {
      reject: true,
    });
    expect(await on('node1', 'id consul; ls -d /usr/local/bin/consul /etc/consul.d /var/lib/warrenctl')).toBe('');
  });

  test("for an image keep a package from starting its service, and put the host's own policy back", async () => {
    const policy = '#!/bin/sh\nexit 0';
    await on('node1', `echo '${policy}' >/usr/sbin/policy-rc.d; chmod 755 /usr/sbin/policy-rc.d`);
    await configure({ dns: { method: 'unbound' } });
    onTestFinished(() => configure());
    expect(await run('node1', await scriptFor('node1', 'dns', '--image'))).toMatchObject({ exitCode: 0, stderr: '' });
    expect(await on('node1', 'systemctl is-enabled unbound; journalctl -q -u unbound')).toBe('enabled');
    expect(await on('node1', 'cat /usr/sbin/policy-rc.d*')).toBe(policy);
    await on('node1', 'rm /usr/sbin/policy-rc.d');
    await lab().warrenctl(['destroy', 'dns', '--yes', '--host', 'node1'], { reject: true });
  });

  test('let Packer provision a host that has no Node', async () => {
    // What an earlier script wrote about this one machine must not reach the image either.
    await run('node1', await scriptFor('node1'));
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
    const { stdout } = await lab().exec(await packer(), ['build', ...args, resolve('vagrant/image.pkr.hcl')], options);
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

  test('the Vagrantfile is valid', async () => {
    cpSync('vagrant', inLab('vagrant'), { recursive: true });
    const { stdout } = await vagrant(['validate']);
    expect(stdout).toContain('validated successfully');
    for (const provider of ['virtualbox', 'hyperv'])
      await vagrant(['validate', '--ignore-provider'], { VAGRANT_DEFAULT_PROVIDER: provider });
  });

  test('`vagrant up` has apply take over, and no program is uploaded again', async () => {
    const { ssh } = parse(readFileSync('vagrant/warren.yaml', 'utf8'));
    const hosts = {
      node1: { platform: 'debian-13', roles: ['server'] },
      edge1: { platform: 'alpine-3.23' },
    };
    const advertised = Object.fromEntries(lab().hosts.map(({ name, address }) => [name, { advertise: address }]));
    writeFileSync(inLab('vagrant/warren.yaml'), stringify({ version: 1, name: 'lab', ssh, hosts, ...sections }));
    writeFileSync(inLab('vagrant/private-network.yaml'), stringify({ hosts: advertised }));
    writeFileSync(inLab('verbose'), `#!/bin/sh\nexec ${WARRENCTL} "$@" --verbose\n`, { mode: 0o755 });
    const { all } = await vagrant(['up'], { WARRENCTL: inLab('verbose') });
    expect(all).toContain('start service consul');
    expect(all).not.toContain('upload');
    expect(all).toMatch(/checks passed/);
    for (const host of HOSTS) {
      const { stdout } = await vagrant(['ssh', host, '-c', 'getent hosts consul.service.consul']);
      expect(stdout).toContain(lab().host('node1').address);
    }
  });

  test('for an image refuse a host that holds keys', async () => {
    const script = await scriptFor('node1', 'consul', '--image');
    expect((await run('node1', script)).stderr).toContain('This host belongs to a cluster');
  });
});
