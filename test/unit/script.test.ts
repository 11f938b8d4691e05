import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { load } from '../../src/project/project.ts';
import { renderScripts } from '../../src/operations/render.ts';
import { commands as starting } from '../../src/cli/commands/init.ts';
import { commands as rendering } from '../../src/cli/commands/render.ts';
import { hostsOfSshConfig } from '../../src/project/ssh-hosts.ts';
import { scratchFolder } from '../support/scratch.ts';

const CLUSTER = 'examples/cluster.yaml';

async function scripts(options = {}, change = {}) {
  const project = await load(CLUSTER);
  return renderScripts({ ...project, config: { ...project.config, ...change } }, options).files;
}

describe('an exported script', () => {
  test('is made for each host, the same each time', async () => {
    const files = await scripts();
    expect(files.map(({ path }) => path)).toEqual(['node1.sh', 'node2.sh', 'node3.sh', 'edge1.sh']);
    expect(await scripts()).toEqual(files);
  });

  test('expects keys, and neither writes them nor undoes anything', async () => {
    for (const { content } of await scripts()) {
      expect(content).toContain('\nexpect_file /etc/consul.d/tls/key.pem\n');
      expect(content).not.toMatch(/^ensure_secret |PRIVATE KEY|destroy_component/m);
    }
  });

  test('for an image names no machine', async () => {
    expect((await scripts())[0].content).toContain('192.0.2.11');
    for (const { content } of await scripts({ image: true })) expect(content).not.toMatch(/192\.0\.2\.|node\d|edge1/);
  });

  test('with a mirror names no publisher, and no folder of this machine', async () => {
    const [byUrl] = await scripts({}, { downloads: { mirror: 'https://mirror.example/it is' } });
    expect(byUrl.content).toContain("'https://mirror.example/it is/consul/2.0.3'");
    const [byFolder] = await scripts({}, { downloads: { mirror: '/srv/own-releases' } });
    expect(byFolder.content).not.toContain('own-releases');
    for (const { content } of [byUrl, byFolder]) expect(content).not.toMatch(/hashicorp\.com|github\.com/);
  });

  test.each([
    [{ config: [CLUSTER], script: true }, /for one host, and there are 4/],
    [{ config: [CLUSTER], image: true }, /--image is a kind of script/],
    [{ config: ['examples/existing.yaml'], script: true }, /There is no script for consul.*: nothing is put on any/],
  ])('is refused with %j', async (options, message) => {
    await expect(rendering.render([], options)).rejects.toMatchObject({
      exitCode: 2,
      message: expect.stringMatching(message),
    });
  });
});

describe('hosts from an ssh_config', () => {
  function sshConfig(text) {
    const file = join(scratchFolder(), 'ssh config');
    writeFileSync(file, text);
    return file;
  }

  test.for([
    ['patterns and CRLF', 'Host a\r\nhost=b\n#Host c\nHost *.x !y\nHost "d" # the last\nHost a\n', 'a=a b=b d=d'],
    ['several on a line', 'Host n1 n2\n  HostName %h.example\n', 'n1=n1 n2=n2'],
    ['two names for one machine', 'Host a alias\n  HostName 192.0.2.1\n', 'a=a'],
    [
      'names that are no labels',
      'Host web_1 Web-1 db.a.example db.b.example 192.0.2.7\n',
      'web-1=web_1 web-1-2=Web-1 db-a-example=db.a.example db-b-example=db.b.example node5=192.0.2.7',
    ],
    ['a jump host', 'Host bastion\n  HostName 192.0.2.1\nHost n1 n2\n  ProxyJump ops@bastion:2200\n', 'n1=n1 n2=n2'],
    ['a jump host for all', 'Host gate n1\nHost * !gate\n  ProxyCommand ssh -W %h:%p gate\n', 'n1=n1'],
    ['a jump host by its address', 'Host gate\n  HostName 192.0.2.1\nHost n1\n  ProxyJump 192.0.2.1\n', 'n1=n1'],
    [
      'this machine and git',
      'Host localhost github.com n1\nHost me\n  HostName 127.0.0.1\nHost work\n  HostName ssh.github.com\nHost forge\n  User git\n',
      'n1=n1',
    ],
  ])('%s', ([, text, hosts]) => {
    expect(hostsOfSshConfig(sshConfig(text)).hosts.join(' ')).toBe(hosts);
  });

  test('are also those of included files, and what is left out is said', () => {
    const file = sshConfig(`Include "${sshConfig('Host n1\n  ProxyJump gate\n')}"\nHost gate\n`);
    expect(hostsOfSshConfig(file)).toEqual({ hosts: ['n1=n1'], leftOut: ['gate is left out: it is a jump host.'] });
  });

  test('must be there, in a file that OpenSSH reads', () => {
    expect(() => hostsOfSshConfig(sshConfig(''))).toThrow('names no host');
    expect(() => hostsOfSshConfig('no-such-file')).toThrow(/cannot read no-such-file: .*No such file/);
    expect(() => hostsOfSshConfig(sshConfig('Host a\n  Hostnam b\n'))).toThrow(/line 2: Bad configuration option/);
  });

  test('go into the file that init writes', async () => {
    const file = sshConfig(
      'Host web\n  HostName 127.0.0.1\n  Port 2222\n\nHost db\n  HostName 127.0.0.1\n  Port 2200\n',
    );
    const written = join(file, '../warren.yaml');
    await starting.init([], { config: [written], sshConfig: file });
    const { config } = await load(written);
    expect(Object.keys(config.hosts)).toEqual(['web', 'db']);
    expect(config.ssh.config_file).toBe(file);
    expect(readFileSync(written, 'utf8')).toContain('`advertise`');
  });
});

test("the Vagrantfile's configuration gives each host an address of its own", async () => {
  const { config } = await load(['vagrant/warren.yaml', 'vagrant/private-network.yaml']);
  expect(new Set(Object.values(config.hosts).map(({ advertise }) => advertise)).size).toBe(4);
});
