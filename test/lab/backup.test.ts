import { X509Certificate } from 'node:crypto';
import { cpSync, existsSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test, vi } from 'vitest';
import { openState } from '../../src/state/state.ts';
import { issueCertificate } from '../../src/crypto/x509.ts';
import { SERVER } from '../support/installed.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { Site, treasures } from '../support/site.ts';

const SECTIONS = { consul: { toggles: { beta: false } }, vault: {}, pki: {} };
const DAY = 86_400;

describeLab('a cluster of one', () => {
  const lab = useLab({ old1: SERVER, new1: { ...SERVER, root: 'openrc' } });
  let old: Site;
  let fresh: Site;
  let before: string;

  beforeAll(async () => {
    [old, fresh] = [new Site(lab(), 'old'), new Site(lab(), 'new')];
    await old.configure({ old1: ['server'] }, SECTIONS);
    await fresh.configure({ new1: ['server'] }, SECTIONS);
    await old.run('apply --yes');
    await old.on('old1', 'consul kv put toggles/beta set-by-hand');
    before = await treasures(old, 'old1');
    expect(before).toMatch(/BEGIN CERTIFICATE.*password:.*toggles\/beta:set-by-hand/s);
  });

  test('apply renews certificates past half their life, and restarts nothing', async () => {
    const state = await openState(old.stateFolder, {});
    const ca = { certificate: state.get('public/tls/ca')!, key: state.get('tls/ca/key')! };
    const agents = { consul: 8501, vault: 8200 };
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() - 200 * DAY * 1000 });
    for (const agent of Object.keys(agents)) {
      const { subjectAltName } = new X509Certificate(state.get(`public/tls/${agent}/old1`)!);
      const names = subjectAltName!.split(', ').map((name) => name.replace(/^[^:]+:/, ''));
      const aged = await issueCertificate(ca, names, 365 * DAY);
      state.set(`public/tls/${agent}/old1`, aged.certificate);
      state.set(`tls/${agent}/old1/key`, aged.key);
    }
    vi.useRealTimers();
    await state.save();
    const processes = () => old.on('old1', 'systemctl show -p MainPID consul vault');
    const running = await processes();

    await old.run('apply consul vault --yes');
    expect(await processes()).toBe(running);
    for (const [agent, port] of Object.entries(agents)) {
      const served = new X509Certificate(
        await old.on('old1', `openssl s_client -connect 127.0.0.1:${port} </dev/null | openssl x509`),
      );
      expect(served.serialNumber).toBe(new X509Certificate(old.state[`public/tls/${agent}/old1`]!).serialNumber);
      expect(Date.parse(served.validTo) - Date.now()).toBeGreaterThan(364 * DAY * 1000);
    }
  });

  test('the last server cannot be removed', async () => {
    expect(await old.run('remove old1 --yes', 1)).toContain('It is the last server');
    expect(await old.run('remove old2 --yes', 2)).toContain('There is no host named old2');
  });

  test('backup writes a private, encrypted file, and never over another', async () => {
    await old.run('backup --out ../saved.age');
    const file = join(lab().directory, 'saved.age');
    const bytes = readFileSync(file);
    expect(statSync(file).mode & 0o777).toBe(0o600);
    expect(bytes.toString('latin1')).toMatch(/^age-encryption.org\/v1\n-> scrypt /);
    expect(await old.run('backup --out ../saved.age', 2)).toContain('never overwrites');
    expect(readFileSync(file).equals(bytes)).toBe(true);
  });

  test('restore refuses a live cluster, and the state folder of another', async () => {
    expect(await old.run('restore ../saved.age --yes', 1)).toContain('A cluster or its data is on old1');
    const other = new Site(lab(), 'other');
    await other.configure({ new1: ['server'] }, SECTIONS);
    const state = await openState(other.stateFolder, {});
    state.set('public/cluster-id', 'another');
    await state.save();
    const untouched = other.state;
    expect(await other.run('restore ../saved.age --yes', 1)).toContain('keys of another cluster');
    expect(other.state).toEqual(untouched);
  });

  test('restore does not take the state folder of a cluster that still runs', async () => {
    const drill = new Site(lab(), 'drill');
    await drill.configure({ new1: ['server'] }, SECTIONS);
    cpSync(old.stateFolder, drill.stateFolder, { recursive: true });
    expect(await drill.run('restore ../saved.age --yes', 1)).toMatch(/still runs on old1[^]*state\.folder/);
    expect(drill.state).toEqual(old.state);
  });

  test('destroy keeps the data, also while Vault is sealed, and apply finds it again', async () => {
    await old.on('old1', 'vault operator seal');
    expect(await old.run('destroy pki --yes', 1)).toContain('warrenctl unseal');
    await old.run('destroy --yes');
    await old.on('old1', '[ -z "$(pidof consul vault bao)" ]; [ ! -e /etc/vault.d ]; [ ! -e /etc/consul.d ]');
    await old.run('apply --yes');
    expect(await treasures(old, 'old1')).toBe(before);
  });

  test('a restore that is killed holds off apply, and the next brings back the CA, secrets and toggles', async () => {
    await lab().host('old1').stop();
    const hosts = [lab().host('new1')];
    expect(await fresh.run('restore ../saved.age --dry-run')).toMatch(/restore part vault[^]*Would make \d+ changes/);
    expect(existsSync(fresh.stateFolder)).toBe(false);
    expect((await lab().host('new1').run('ls /usr/local/bin')).stdout).not.toMatch(/consul|vault/);
    await fresh.interrupt('restore ../saved.age', /vault: restoring the snapshot/, { hosts });
    expect(await fresh.run('apply --yes', 1)).toContain('has not finished');
    await fresh.run('restore ../saved.age --yes');

    expect(await treasures(fresh, 'new1')).toBe(before);
    expect(fresh.state['vault/unseal-keys']).toBe(old.state['vault/unseal-keys']);
    expect(Object.keys(fresh.state).filter((key) => /old1|restoring|until/.test(key))).toEqual([]);
    expect(await fresh.on('new1', 'consul catalog nodes; consul acl token list')).not.toContain('old1');
    await fresh.run('plan --check');
    // Both have the same id and keys, and the old one has had more saves.
    await old.configure({ new1: ['server'], old1: ['server'] }, SECTIONS);
    await lab().host('old1').start();
    expect(await old.run('apply --yes', 1)).toContain('parted by a restore');
  });
});
