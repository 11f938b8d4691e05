import { beforeAll, describe, expect, test } from 'vitest';
import { labSections, writeConfig } from '../../lab/stack.ts';
import { copyPackages, obstacle, obstaclesOf, withSettings } from '../support/dns.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { on, succeeds } from '../support/running.ts';

const RESTART = 'systemctl daemon-reload; systemctl reset-failed; systemctl restart docker';
const DROP_IN = '/etc/systemd/system/docker.service.d/site.conf';
const dropIn = (text) => `mkdir -p $(dirname ${DROP_IN}); cat >${DROP_IN} <<'UNIT'\n[Service]\n${text}\nUNIT`;
const withOptions = (options) => `echo 'DOCKER_OPTS="${options}"' >/etc/default/docker`;
const IMPORT_IMAGE = `tar -ch /usr/bin/true $(ldd /usr/bin/true | grep -o '/[^ ]*') 2>/dev/null | docker import - true`;

describeLab('a Docker that cannot serve', () => {
  const lab = useLab({ docker: { root: 'debian-13', docker: true }, bare: { root: 'debian-13' } });
  const host = (name) => lab().host(name);
  const run = (name, args, settings = {}) => withSettings(lab(), settings, args, [name]);
  const obstacles = (name, settings) => obstaclesOf([host(name)], () => run(name, ['plan', '--json'], settings));

  async function expectCures(name, script) {
    await on(host(name), script);
    await succeeds(run(name, ['plan']));
  }

  beforeAll(async () => {
    // Without a Nomad there are only plans, which fetch no release.
    const { consul, nomad = {} } = await labSections();
    await writeConfig(lab(), { docker: ['server', 'worker'], bare: ['worker'] }, { consul, dns: {}, nomad });
  });

  describe('by its flags', () => {
    test('--dns is named before Docker is touched, until it is gone from the running dockerd too', async () => {
      await on(host('docker'), `${withOptions('--dns 10.77.0.2')}; ${RESTART}`);
      const applying = () => run('docker', ['apply', 'consul', 'dns', '--yes', '--json']);
      expect(await obstaclesOf([host('docker')], applying)).toEqual([
        obstacle('docker.dns-flag', 'in /etc/default/docker'),
      ]);
      await on(host('docker'), withOptions('--dns-search lab.example'));
      expect(await obstacles('docker')).toEqual([
        obstacle('docker.dns-flag', 'that it runs with', 'systemctl restart docker'),
      ]);
      await expectCures('docker', RESTART);
    });

    test('--dns and --config-file are found in a drop-in that systemd has yet to read', async () => {
      await on(
        host('docker'),
        dropIn('ExecStart=\nExecStart=/usr/sbin/dockerd -H fd:// \\\n  --dns=10.77.0.2 --config-file /etc/site.json'),
      );
      expect(await obstacles('docker')).toEqual([
        obstacle('docker.dns-flag', `in ${DROP_IN}`),
        obstacle('docker.config-file', '--config-file /etc/site.json'),
      ]);
      await succeeds(run('docker', ['plan'], { dns: { docker: false } }));
    });

    test('a defaults file that the unit does not use is no obstacle, nor is the usual --config-file', async () => {
      const unit = dropIn('ExecStart=\nExecStart=/usr/sbin/dockerd -H fd:// --config-file=/etc/docker/daemon.json');
      await expectCures('docker', `${withOptions('--dns 10.77.0.2')}; ${unit}`);
      await on(host('docker'), `rm ${DROP_IN} /etc/default/docker; systemctl daemon-reload`);
    });
  });

  describe('by userns-remap', () => {
    const onHostNetwork = () =>
      host('docker').run(`${IMPORT_IMAGE} && docker run --rm --network host true /usr/bin/true`);

    test('in daemon.json, which is an obstacle on a worker alone', async () => {
      await on(host('docker'), `echo '{ "userns-remap": "ops" }' >/etc/docker/daemon.json; ${RESTART}`);
      expect((await onHostNetwork()).stderr).toContain('user namespaces are enabled');
      expect(await obstacles('docker')).toEqual([obstacle('docker.userns-remap', '/etc/docker/daemon.json has')]);
      await succeeds(run('docker', ['plan'], { hosts: { docker: { roles: ['server'] } } }));
      await expectCures('docker', `echo '{ "userns-remap": "", "debug": false }' >/etc/docker/daemon.json; ${RESTART}`);
      await succeeds(onHostNetwork());
    });

    test("as a flag in the unit's environment", async () => {
      await on(host('docker'), dropIn('Environment="DOCKER_OPTS=--userns-remap=default"'));
      expect(await obstacles('docker')).toEqual([obstacle('docker.userns-remap', `in ${DROP_IN}`)]);
      await expectCures('docker', `rm ${DROP_IN}; systemctl daemon-reload`);
    });
  });

  describe('by how it is installed', () => {
    test.each(['docker.service', 'docker.socket'])('%s is masked', async (unit) => {
      await on(host('docker'), `systemctl mask ${unit}`);
      expect(await obstacles('docker')).toEqual([obstacle('docker.masked', unit, `systemctl unmask ${unit}`)]);
      await expectCures(
        'docker',
        `systemctl unmask ${unit}; systemctl reset-failed; systemctl restart ${unit}; docker info`,
      );
    });

    test("the docker command is podman's", async () => {
      await copyPackages(host('bare'), ['podman-docker']);
      await on(host('bare'), 'dpkg -i --force-depends /root/debs/podman-docker*');
      expect(await obstacles('bare')).toEqual([obstacle('docker.podman')]);
      await expectCures('bare', 'apt-get -qq -y remove podman-docker');
    });

    test('there is a dockerd but no service, as for rootless Docker', async () => {
      await on(
        host('bare'),
        `cd /root; apt-get -qq update; apt-get -qq download docker.io; dpkg -x docker.io*.deb unpacked; ln unpacked/usr/sbin/dockerd /usr/local/bin`,
      );
      expect(await obstacles('bare')).toEqual([obstacle('docker.no-service', '/usr/local/bin/dockerd')]);
      await expectCures('bare', 'rm /usr/local/bin/dockerd');
    });

    // The lab cannot reach the snap store. This is the link that snapd makes for the snap's command.
    test("the docker command is the snap's, which is said once", async () => {
      await on(host('bare'), 'mkdir -p /snap/bin; ln -s /usr/bin/snap /snap/bin/docker');
      expect(await obstacles('bare')).toEqual([obstacle('docker.snap', '', 'snap remove docker')]);
      const noWorker = { hosts: { bare: { roles: [] } }, dns: { docker: true } };
      expect(await obstacles('bare', noWorker)).toEqual([obstacle('docker.snap')]);
      await expectCures('bare', 'rm -r /snap');
    });
  });

  test('serves Nomad after these cures', async () => {
    await succeeds(lab().warrenctl(['apply', '--yes']));
    await succeeds(lab().warrenctl(['plan', '--check']));
  });
});
