import { appendFileSync, copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { labSections } from '../../lab/stack.ts';
import { SERVER, WORKER } from '../support/installed.ts';
import { describeLab, inSoak, useLab } from '../support/lab.ts';
import { withoutOutage } from '../support/outage.ts';
import { Site } from '../support/site.ts';

const SERVERS = ['node1', 'node2', 'node3'];
const PROGRAMS = ['consul', 'vault', 'nomad'];

function restarted(output, program) {
  return [...output.matchAll(new RegExp(`(\\w+): \\w+ servers: restart service ${program}`, 'g'))].map(
    ([, host]) => host,
  );
}

describeLab('three servers', () => {
  const lab = useLab({ node1: SERVER, node2: SERVER, node3: SERVER, node4: WORKER });
  let site: Site;
  let roles: Record<string, string[]> = { node1: ['server'], node2: ['server'], node3: ['server'], node4: [] };
  const sections = { consul: {}, dns: {}, vault: {}, nomad: {} };

  const configure = (changes = {}) => site.configure(roles, { ...sections, ...changes });
  const processes = (program) =>
    Promise.all(SERVERS.map((host) => site.on(host, `systemctl show -p MainPID ${program}`)));

  const rollsUnderLoad = () =>
    withoutOutage(site, { servers: SERVERS, asker: 'node4', programs: PROGRAMS }, async () => {
      for (const program of PROGRAMS) {
        const { leader } = await site.raftPeers(program);
        const servers = SERVERS.map((name) => `--host ${name}`).join(' ');
        const order = restarted(await site.run(`apply ${program} ${servers} --yes --verbose`), program);
        expect(order.toSorted()).toEqual(SERVERS);
        expect(order.at(-1), `${program}'s leader goes last`).toBe(leader);
      }
    });

  beforeAll(async () => {
    site = new Site(lab(), 'site');
    await configure();
    await site.run('apply consul dns --yes');
  });

  test("an apply killed before Vault's keys are saved is finished by the next", async () => {
    await site.interrupt('apply vault', /start service vault/, { uncollected: 'vault-init' });
    expect(site.state['vault/unseal-keys']).toBeUndefined();
    await site.run('apply --yes');
    await site.run('plan --check');
  });

  test('a change of configuration rolls through them, the leader last', async () => {
    for (const program of PROGRAMS) sections[program] = { config: { log_level: 'warn' } };
    await configure();
    await rollsUnderLoad();
  });

  inSoak(() => {
    test('so does a changed binary', async () => {
      const own = await labSections();
      for (const program of PROGRAMS) {
        const binary = join(site.folder, program);
        copyFileSync(own[program]!['binary'] as string, binary);
        appendFileSync(binary, 'another build');
        sections[program] = { ...sections[program], binary };
      }
      await configure();
      await rollsUnderLoad();
      expect(await site.on('node2', 'tail -c 13 "/proc/$(pidof consul)/exe"')).toBe('another build');
    });
  });

  test('an apply killed with one Vault restarted and sealed is finished by the next', async () => {
    sections.vault = { ...sections.vault, config: { log_level: 'info' } };
    await configure();
    await site.interrupt('apply vault', /restart service vault/);
    expect(await site.run('verify vault', 1)).toContain('but was sealed');
    expect(restarted(await site.run('apply vault --yes --verbose'), 'vault')).toHaveLength(2);
  });

  // On every host, sshd has port 22.
  test.for([
    ['consul', 'is refused by its check', { no_such_setting: true }, 'refused its new configuration', 0],
    ['consul', 'does not start', { ports: { https: 22 } }, 'previous files are back', 1],
    ['consul', 'does not rejoin', { ca_file: '/etc/ssl/certs/ca-certificates.crt' }, 'previous files are back', 1],
    ['vault', 'does not start', { pid_file: '/no/such/folder/pid' }, 'previous files are back', 1],
    ['nomad', 'does not start', { ports: { http: 22 } }, 'previous files are back', 1],
  ] as const)('a %s configuration that %s stops at the first host', async ([program, , config, said, count]) => {
    const before = await processes(program);
    await configure({ [program]: { ...sections[program], config } });
    const output = await site.run(`apply ${program} --yes --timeout 45s`, 1).finally(configure);
    expect(output).toContain(said);
    expect((await processes(program)).filter((each) => !before.includes(each))).toHaveLength(count);
    await site.run(`plan ${program} --check --host node1 --host node2 --host node3`);
    await expect.poll(async () => (await site.start(`verify ${program}`)).exitCode, { timeout: 60_000 }).toBe(0);
  });

  test('a server that vanishes from the configuration, or loses its role, is noticed', async () => {
    await site.configure({ node1: ['server'], node2: ['server'], node4: [] }, sections);
    expect(await site.run('plan consul', 1)).toContain('run `warrenctl remove node3`');
    expect(await site.run('verify vault', 1)).toContain('still counting on node3');
    await site.configure({ ...roles, node3: [] }, sections);
    expect(await site.run('apply consul --yes', 1)).toContain('Give node3 its role back');
  });

  test('a worker is drained when it is removed, and keeps its data', async () => {
    roles.node4 = ['worker'];
    await configure({
      nomad: { ...sections.nomad, config: { plugin: [{ raw_exec: [{ config: [{ enabled: true }] }] }] } },
    });
    await site.run('apply consul nomad --host node4 --yes');
    const job =
      'job "nap" {\ntask "nap" {\ndriver = "raw_exec"\nconfig {\ncommand = "/bin/sleep"\nargs = ["9999"]\n}\n}\n}';
    await site.on('node1', `echo '${job}' | nomad job run -detach -`);
    const naps = async () => (await lab().host('node4').run('pgrep -fx "/bin/sleep 9999"')).exitCode === 0;
    await expect.poll(naps, { timeout: 90_000, interval: 1000 }).toBe(true);
    await site.configure({ ...roles, node4: [] }, sections);
    expect(await site.run('plan nomad', 1)).toContain('Nomad still gives tasks to node4');

    await site.run('remove node4 --yes');
    expect(await naps()).toBe(false);
    await site.on('node4', '[ -z "$(pidof consul nomad)" ]; [ -d /var/lib/nomad/client ]');
    expect(await site.on('node1', 'consul members; consul acl token list; nomad node status')).not.toContain('node4');
    expect(Object.keys(site.state).filter((key) => key.includes('node4'))).toEqual([]);
  });

  test('a purge takes its data too', async () => {
    await configure();
    await site.run('remove node4 --purge --yes');
    await site.on('node4', '[ ! -e /var/lib/warrenctl ]; [ ! -e /var/lib/consul ]');
  });

  test('with one server dead, nothing takes another away, and a backup is still made', async () => {
    lab().host('node3').crash();
    const before = await site.on('node1', 'pidof bao vault');
    await configure({ vault: { ...sections.vault, config: { log_level: 'error' } } });
    expect(await site.run('backup')).toMatch(/Wrote .*vault, consul/);
    const output = await site.run('apply vault --host node1 --host node2 --yes', 1).finally(configure);
    expect(output).toContain('the quorum depends on it while node3 cannot serve');
    expect(await site.run('destroy --host node1 --yes', 1)).toContain('would have no quorum');
    expect(await site.run('remove node1 --yes', 1)).toContain('would have no quorum');
    expect(await site.on('node1', 'pidof bao vault')).toBe(before);
  });

  test('the dead server is removed, and apply adds another', async () => {
    expect(await site.run('remove node3 --yes')).toContain('node3 was not reached');
    roles = { node1: ['server'], node2: ['server'], node4: ['server'] };
    await configure();
    const output = await site.run('apply --yes --verbose');
    for (const program of PROGRAMS) {
      expect(restarted(output, program)).toEqual([]);
      expect((await site.raftPeers(program)).names).toEqual(Object.keys(roles));
    }
    expect(await site.on('node1', 'consul members; consul catalog nodes')).not.toContain('node3');
  });

  test('live servers are removed, leaders among them, down to one', async () => {
    for (const program of ['vault', 'consul']) {
      const { leader } = await site.raftPeers(program, Object.keys(roles)[0]);
      await site.run(`remove ${leader} --purge --yes`);
      delete roles[leader];
      await configure();
    }
    await site.run('apply --yes');
    const last = Object.keys(roles);
    for (const program of PROGRAMS) expect((await site.raftPeers(program, last[0])).names).toEqual(last);
  });
});
