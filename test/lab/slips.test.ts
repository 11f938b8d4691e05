// What a tired operator might do to a live cluster, and what it must not cost.
import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { copyOf, EVERYTHING } from '../support/installed.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { Site } from '../support/site.ts';

const ROLES = { node1: ['server', 'worker'] };
const RABBITMQ = { applications: { orders: { login: 'certificate', permissions: { '/': EVERYTHING } } } };
const SECTIONS = { consul: {}, dns: {}, vault: {}, pki: {}, nomad: {}, rabbitmq: RABBITMQ };

describeLab('slips', () => {
  const lab = useLab(() => copyOf('one'));
  let site: Site;
  const on = (script) => site.on('node1', script);
  const processes = () => on('pidof consul; pidof bao vault; pgrep -o -x nomad; pgrep -o -x beam.smp');

  /** The command line, with further settings laid over the configuration. */
  function edited(line, settings) {
    writeFileSync(join(site.folder, 'edit.json'), JSON.stringify(settings));
    return `${line} -c warren.yaml -c edit.json`;
  }

  async function refused(line) {
    const before = await processes();
    const output = await site.run(line, 1);
    expect(await processes()).toBe(before);
    return output;
  }

  function rewriteForNow(file, change) {
    const text = readFileSync(file, 'utf8');
    onTestFinished(() => writeFileSync(file, text));
    writeFileSync(file, change(text));
  }

  beforeAll(async () => {
    site = new Site(lab(), '.');
    await site.configure(ROLES, SECTIONS);
    expect(await site.run('apply --yes')).not.toMatch(/warn/);
  });

  describe("an edit of the cluster's identity", () => {
    const EDITS = [
      ['datacenter', 'dc1', { datacenter: 'dc2' }],
      ['consul.domain', 'consul', { consul: { domain: 'cluster' } }],
      ['nomad.region', 'global', { nomad: { region: 'north' } }],
      ['nomad.namespace', 'default', { nomad: { namespace: 'messaging' } }],
      ['vault.seal', 'not set', { vault: { seal: { static: { current_key_id: 'a', current_key: 'file:///k' } } } }],
      ['pki.kv_mount', 'secret', { pki: { kv_mount: 'kv' } }],
      ['rabbitmq.volume', 'rabbitmq', { rabbitmq: { volume: 'queues' } }],
    ];

    test.each([...EDITS, ['consul.config.data_dir', 'not set', { consul: { config: { data_dir: '/srv' } } }]])(
      '%s is refused, with the old value and the way to move',
      async (key, old, settings) => {
        const output = await refused(edited('apply --yes', settings));
        expect(output).toContain(`${key} cannot change on a live cluster: it is ${old} there`);
        expect(output).toContain('To move, build a second cluster');
      },
    );

    test.each(EDITS)('%s is refused also where the state has no record of it', async (key, old, settings) => {
      rewriteForNow(join(site.stateFolder, 'state.json'), (text) =>
        text.replaceAll('public/identity/', 'public/lost/'),
      );
      expect(await refused(edited('apply --yes', settings))).toContain(
        `${key} cannot change on a live cluster: it is ${old} there`,
      );
    });

    test("a host's name is refused", async () => {
      rewriteForNow(join(site.folder, 'warren.yaml'), (text) =>
        text.replace('  node1:\n', '  first:\n    address: node1\n'),
      );
      expect(await refused('apply --yes')).toMatch(/name cannot change .* it is node1 there[^]*warrenctl remove node1/);
    });

    test("a domain outside the CA's is refused", async () => {
      const output = await refused(edited('apply --yes', { pki: { domain: 'example.org' } }));
      expect(output).toMatch(/is valid only for .*example.internal.*, and not for example.org/);
    });
  });

  describe('a change of version', () => {
    const RECORD = '/var/lib/warrenctl/consul/consul.release';
    /** The lab has one release of Consul, so the host is told that it runs another. */
    async function recorded(version) {
      onTestFinished(() => on(`mv ${RECORD}.kept ${RECORD}`).then(() => {}));
      await on(`sed -i.kept 's/^[^ ]*/consul-${version}/' ${RECORD}`);
    }

    test.each([
      ['9.0.0', /consul cannot go back from 9.0.0/],
      ['1.5.0', /Consul cannot go from 1.5.0 to .* in one step: go to 1.7 first/],
    ])('from %s is refused, unless it is forced', async (version, reason) => {
      await recorded(version);
      expect(await refused('apply consul --yes')).toMatch(reason);
      expect(await site.run('plan consul --force-version')).toContain(`(from ${version} to `);
    });

    test('that does not come up is not rolled back over its data', async () => {
      await on(`sed -i 's/^[^ ]*/consul-1.8.1/' ${RECORD}`);
      const broken = edited('apply consul --yes --force-version', { consul: { config: { ports: { serf_wan: 22 } } } });
      expect(await site.run(broken, 1)).toMatch(/from 1.8.1 to[^]*Its new version stays/);
      expect(await on(`cat ${RECORD}`)).not.toContain('1.8.1');
      await site.run('apply consul --yes');
    });
  });

  test("a token in an agent's settings draws a warning, and is in no diff", async () => {
    const output = await site.run(
      edited('plan consul', { consul: { config: { acl: { tokens: { replication: 'hunter2' } } } } }),
    );
    expect(output).toContain('Warning: consul.config.acl.tokens.replication looks like a secret');
    expect(output).toContain('"replication": "[secret]"');
    expect(output).not.toContain('hunter2');
  });

  test("a change in the state's protection is drift, is shown first, and is made by no other command", async () => {
    const copy = new Site(lab(), 'copy');
    for (const name of ['warren.yaml', '.warren'])
      cpSync(join(site.folder, name), join(copy.folder, name), { recursive: true });
    writeFileSync(join(copy.folder, 'locked.json'), JSON.stringify({ state: { passphrase: true } }));
    const isPlain = () => existsSync(join(copy.stateFolder, 'state.json'));
    await copy.run('apply dns --yes --no-verify -c warren.yaml -c locked.json');
    expect(isPlain()).toBe(false);
    expect(await copy.run('plan dns --check', 3)).toMatch(/protection of .*the keys will be written in the clear/);
    await copy.run('rotate');
    expect(isPlain()).toBe(false);
    expect(await copy.run('apply dns --yes --no-verify')).toMatch(
      /This cannot be undone:[^]*in the clear[^]*Made 1 change/,
    );
    expect(isPlain()).toBe(true);
    cpSync(copy.stateFolder, site.stateFolder, { recursive: true });
  });

  test("HashiCorp's Vault itself issues nothing outside its CA's domains", async () => {
    const said = await on(`vault write pki_int/roles/any allow_any_name=true ttl=1h >/dev/null
      vault write pki_int/issue/any common_name=bank.example.com 2>&1 || :; vault delete pki_int/roles/any`);
    expect(said).toContain('not permitted by any constraint');
  });

  test.each(['www.example.internal', 'node2.node.consul', 'vault.service.consul', 'rabbitmq-peers.service.consul'])(
    "the brokers' role does not issue for %s",
    async (name) => {
      expect(await on(`vault write pki_int/issue/rabbit common_name=${name} 2>&1 || :`)).toContain(
        'not allowed by this role',
      );
    },
  );

  describe('a purge', () => {
    test("with another cluster's state is refused", async () => {
      await lab().addHost('node2', { root: 'debian-13' });
      const staging = new Site(lab(), 'staging');
      await staging.configure({ node2: ['server'] }, { consul: {} });
      await staging.run('apply --yes --no-verify');
      await staging.configure({ node2: ['server'], ...ROLES }, SECTIONS);
      const before = await processes();
      for (const line of ['destroy --purge --yes', 'destroy --yes', 'destroy consul --purge --yes --host node1'])
        expect(await staging.run(line, 1)).toContain('node1 belongs to another cluster than the keys in');
      expect(await processes()).toBe(before);
    });

    test.each(['vault', 'pki', 'consul'])('of %s is refused while the brokers run', async (component) => {
      expect(await refused(`destroy ${component} --purge --yes`)).toContain(
        `rabbitmq runs on node1, and needs the data of ${component}`,
      );
    });

    test('of the brokers says first what is lost, and keeps what others put beside their data', async () => {
      await on('echo mine >/var/lib/rabbitmq-data/export.json');
      const output = await site.run('destroy rabbitmq --purge --yes');
      expect(output).toMatch(
        /This cannot be undone:[^]*broker data .*every queue and message; keeps export.json[^]*rabbitmq: removing/,
      );
      expect(await on('ls -A /var/lib/rabbitmq-data')).toBe('export.json');
    });

    test("of pki keeps others' secrets and roles, and their mounts", async () => {
      await on(
        'vault kv put secret/team/db password=theirs; vault write pki_int/roles/web allowed_domains=example.internal',
      );
      const output = await site.run('destroy pki --purge --yes');
      expect(output).toContain('Kept Vault mount secret (pki): it also holds secret/team/db');
      expect(
        await on('vault kv get -field=password secret/team/db; echo; vault kv list -format=json secret | xargs'),
      ).toBe('theirs\n[ team/ ]');
      expect(await on('vault secrets list | grep -c ^pki; vault list -format=json pki_int/roles | xargs')).toBe(
        '2\n[ web ]',
      );
    });

    test.for([':', 'systemctl restart vault', 'systemctl stop vault'])(
      "of Vault alone is refused while it holds others' secrets, also after `%s`",
      async (line) => {
        await on(line);
        expect(await site.run('destroy vault --purge --yes', 1)).toMatch(
          /vault holds what warrenctl did not put there: .*secret\/team\/db/,
        );
      },
    );

    test('of a service that cannot be looked into is refused', async () => {
      const folder = '/run/systemd/system/vault.service.d';
      await on(
        `systemctl stop vault; mkdir -p ${folder}; printf '[Unit]\\nAssertPathExists=/absent\\n' >${folder}/x.conf; systemctl daemon-reload`,
      );
      onTestFinished(() => on(`rm -r ${folder}; systemctl daemon-reload; systemctl restart vault`).then(() => {}));
      expect(await site.run('destroy vault --purge --yes', 1)).toMatch(/cannot see whether vault holds[^]*--unchecked/);
      await on('[ -s /var/lib/vault/vault.db ]');
    });

    test("of the whole cluster names what others lose, and leaves others' files", async () => {
      await on('echo mine >/var/lib/consul/notes.txt; mkdir -p /var/lib/nomad/plugins');
      expect(await site.run('destroy --purge --yes')).toMatch(
        /This cannot be undone:[^]*lose data of others in vault .*secret\/team\/db/,
      );
      expect(
        (
          await on('cd /var/lib; find consul nomad rabbitmq-data -mindepth 1; ls -d vault warrenctl 2>/dev/null || :')
        ).split('\n'),
      ).toEqual(['consul/notes.txt', 'nomad/plugins', 'rabbitmq-data/export.json']);
      expect(Object.keys(site.state).filter((key) => key.startsWith('public/identity/'))).toEqual([]);
    });
  });
});
