// A state folder that is another cluster's, or not the latest. The tests run in order.
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { ROTATION_KINDS } from '../../src/engine/lifecycle/rotation-kinds.ts';
import { openState } from '../../src/state/state.ts';
import { copyOf, ORDERS, SERVER, WHOLE_STACK } from '../support/installed.ts';
import { describeLab, inSoak, useLab } from '../support/lab.ts';
import { RECIPIENT, Site } from '../support/site.ts';

const ROTATED = ['tokens', 'unseal-keys'];
const COMMANDS = [
  'apply --yes',
  'destroy --yes',
  'destroy --purge --unchecked --yes',
  'rotate --yes',
  'rotate all --yes',
  'remove node1 --yes',
  'reboot --yes',
  'recover --yes',
  'resume --yes',
  'unseal',
  'env',
  'credentials orders',
  `backup --recipient ${RECIPIENT}`,
  'verify',
];
const HOST_AND_SERVICES = `pidof consul vault nomad beam.smp | tr ' ' '\\n' | sort
find /etc/consul.d /etc/vault.d /etc/nomad.d /var/lib/warrenctl -type f -size -1000k | sort | xargs sha1sum
consul acl token list -format=json | sha1sum; nomad acl token list; nomad job inspect -t '{{.Version}} {{.Stop}}' rabbitmq
vault kv get -field=password secret/rabbitmq/admin; vault read -field=certificate pki_int/cert/ca`;

describeLab('a cluster and its state', () => {
  const lab = useLab(() => copyOf('one'));
  const SECTIONS = { ...WHOLE_STACK, rabbitmq: { nodes: 1, applications: ORDERS } };
  let site: Site;

  function copyAs(name, stateOf = site) {
    rmSync(join(lab().directory, name), { recursive: true, force: true });
    const copy = new Site(lab(), name);
    cpSync(join(site.folder, 'warren.yaml'), join(copy.folder, 'warren.yaml'));
    cpSync(stateOf.stateFolder, copy.stateFolder, { recursive: true });
    return copy;
  }

  async function expectRefused(wrong: Site, words: RegExp, commands = COMMANDS) {
    const all = async () => [await site.on('node1', HOST_AND_SERVICES), wrong.state, readdirSync(wrong.folder)];
    const before = await all();
    for (const line of commands) expect(await wrong.run(line, 1), line).toMatch(words);
    expect(await all()).toEqual(before);
  }

  beforeAll(async () => {
    site = new Site(lab(), '.');
    await site.configure({ node1: ['server', 'worker'] }, SECTIONS);
    await site.run('apply --yes --no-verify');
  });

  test('never installs a second cluster, which takes a state.folder of its own', async () => {
    await lab().addHost('spare', SERVER);
    const base = readFileSync(join(site.folder, 'warren.yaml'), 'utf8').replace(/^hosts:\n(  .*\n)+/m, '');
    const write = (name, text) => writeFileSync(join(site.folder, name), text);
    write('base.yaml', base);
    const before = site.state;
    for (const host of ['spare: { roles: [server, worker] }', 'node1: { address: spare, roles: [server, worker] }']) {
      for (const name of ['staging', 'lab']) {
        write('staging.yaml', `name: ${name}\nhosts: { ${host} }\n`);
        for (const line of ['apply consul dns vault --yes', 'plan', 'destroy --purge --yes']) {
          const said = await site.run(`${line} -c base.yaml -c staging.yaml`, 1);
          expect(said).toMatch(/keys of the cluster lab on node1[^]*state\.folder[^]*warrenctl restore/);
          expect(said).not.toContain('--gone');
        }
      }
    }
    await site.on('spare', '[ ! -e /var/lib/warrenctl ]');
    write(
      'staging.yaml',
      'name: staging\nhosts: { spare: { roles: [server, worker] } }\nstate: { folder: staging/.warren }\n',
    );
    await site.run('apply consul --yes --no-verify -c base.yaml -c staging.yaml');
    expect(site.state).toEqual(before);
  });

  test("no command works with another cluster's state", async () => {
    await site.run(`backup --recipient ${RECIPIENT} --out saved.age`);
    const wrong = copyAs('wrong', new Site(lab(), 'staging'));
    await expectRefused(wrong, /another cluster/, [...COMMANDS, 'restore ../saved.age --yes']);
  });

  async function refusedAfter(kind: string) {
    const stale = copyAs('stale');
    await site.run(`rotate ${kind} --yes`);
    await expectRefused(stale, /is older than the cluster's[^]*written at 2\d{3}-\S+ by \S+@/);
    await expectRefused(stale, /A cluster or its data is on node1/, ['restore ../saved.age --yes']);
  }

  inSoak(() => {
    test.for(ROTATION_KINDS.filter((kind) => !ROTATED.includes(kind)))(
      'nor with one from before a rotation of %s',
      refusedAfter,
    );
  });

  test.for(ROTATED)('nor with one from before a rotation of %s', refusedAfter);

  test('an older state whose keys are gone cannot be adopted', () =>
    expectRefused(new Site(lab(), 'stale'), /no longer takes Vault's root token/, ['apply --adopt-state --yes']));

  test('a rotation that is killed leaves a copy stale, and its own state current', async () => {
    const stale = copyAs('stale');
    await site.interrupt('rotate gossip', /introducing gossip of nomad/, { hosts: [lab().host('node1')] });
    expect(await stale.run('plan', 1)).toContain('is older than');
    await site.run('rotate gossip --yes');
  });

  test('where the latest state is lost, one whose keys all work can take its place', async () => {
    const older = copyAs('older');
    await site.run('rotate admin');
    expect(await older.run('apply --adopt-state --yes --no-verify')).toContain('adopt');
    expect(await site.run('plan', 1)).toContain('is older than');
    cpSync(older.stateFolder, site.stateFolder, { recursive: true });
    await site.run('plan --check');
  });

  const logInWrongly = () =>
    site.on(
      'node1',
      `for try in 1 2 3 4 5 6; do vault write auth/warrenctl/login role_id=${site.state['vault/role-id']} secret_id=wrong || :; done`,
    );

  test('wrong logins do not lock the right one out of Vault', async () => {
    await logInWrongly();
    await site.run('plan --check');
  });

  test('a lockout is named, and apply ends it', async () => {
    await site.on('node1', 'vault auth tune -user-lockout-disable=false warrenctl');
    await logInWrongly();
    expect(await site.run('verify vault', 1)).toContain("Vault has locked warrenctl's login out");
    await site.run('apply --yes');
  });

  test('with a state from before generations, the services tell whether it is the latest', async () => {
    await site.on('node1', 'rm /var/lib/warrenctl/*/generation');
    const [latest, stale] = [copyAs('latest'), new Site(lab(), 'stale')];
    for (const { stateFolder, state } of [latest, stale]) {
      const { 'public/generation': _, ...values } = state;
      writeFileSync(join(stateFolder, 'state.json'), JSON.stringify({ format: 1, protection: 'none', values }));
    }
    await expectRefused(stale, /no longer takes Consul's gossip key/, [
      'apply --yes',
      `backup --recipient ${RECIPIENT}`,
    ]);
    await latest.run('plan --check');
    expect((await openState(latest.stateFolder, {})).get('public/generation')).toBeUndefined();
  });
});
