// Keys on one host, without Nomad. soak/rotate-stack.test.ts has the whole stack. The tests run in order.
import { X509Certificate } from 'node:crypto';
import { expect, test } from 'vitest';
import { openState } from '../../src/state/state.ts';
import { SERVER } from '../support/installed.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { whatOpens } from '../support/old-keys.ts';
import { Site, treasures } from '../support/site.ts';

describeLab('a server in its second year', () => {
  const lab = useLab({ node1: SERVER });
  const sections = { consul: { toggles: { beta: true } }, vault: { unseal: 'automatic' }, monitoring: {} };
  const configure = (pki = {}) => site.configure({ node1: ['server'] }, { ...sections, pki });
  const intermediate = async () =>
    new X509Certificate(await site.on('node1', 'vault read -field=certificate pki_int/cert/ca'));
  const opensItself = () =>
    site.on('node1', 'systemctl restart vault; for try in $(seq 60); do vault status && exit; sleep 1; done; exit 1');
  let site: Site;

  test('apply renews the intermediate CA before it ends, under the same root', async () => {
    site = new Site(lab(), 'site');
    await configure({ intermediate_ttl: '1m' });
    await site.run('apply --yes --no-verify');
    const first = await intermediate();
    await configure();
    await expect
      .poll(() => site.run('plan pki'), { timeout: 60_000, interval: 3000 })
      .toContain('renew intermediate CA');
    await site.on('node1', 'vault secrets tune -max-lease-ttl=43830h pki_int');
    await site.run('apply --yes');
    const second = await intermediate();
    expect([second.issuer, Date.parse(second.validTo) > Date.now() + 4 * 365 * 86_400_000]).toEqual([
      first.issuer,
      true,
    ]);
    await site.run('plan --check');
  });

  test("a run that ends between Vault's change of keys and the state's loses none", async () => {
    const [before, key] = [site.state['vault/unseal-keys']!, 'vault/unseal-keys'];
    await site.run('rotate unseal-keys --yes');
    await opensItself();
    const state = await openState(site.stateFolder, {});
    state.set(`incoming/${key}`, state.get(key)!);
    state.set(key, before);
    state.set('public/rotation/kinds', 'unseal-keys');
    await state.save();
    await site.on('node1', 'vault operator seal');
    await site.run('unseal');
    expect(await site.run('rotate unseal-keys --yes')).toContain('Going on with the rotation');
    expect(Object.keys(site.state).filter((name) => /^incoming|^public\/rotation/.test(name))).toEqual([]);
    await opensItself();
  });

  test('after rotate all no old key opens anything, and an older backup still restores', async () => {
    await site.run('backup --out older.age');
    const [old, before] = [site.state, await treasures(site, 'node1')];
    expect(await site.run('rotate all --yes')).toMatch(/Rotated .*root-ca[^]*Not replaced:[^]*Earlier backups/);
    await site.on('node1', 'systemctl disable --now vault-unseal');
    expect(Object.entries(await whatOpens(site, old, 'node1')).filter(([, opens]) => opens)).toEqual([]);

    const newer = site.state['vault/unseal-keys'];
    await site.run('destroy --purge --yes');
    expect(await site.run('restore older.age --yes')).toContain('keys that have since been replaced');
    expect(await treasures(site, 'node1')).toBe(before);
    expect([site.state['vault/unseal-keys'], Object.values(site.state).includes(newer!)]).toEqual([
      old['vault/unseal-keys'],
      true,
    ]);
  });
});
