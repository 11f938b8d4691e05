import { appendFileSync, copyFileSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { readKeys } from 'openpgp';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { releaseFiles } from '../../src/releases/publishers.ts';
import { fetchRelease } from '../../src/releases/release.ts';
import { listen, newSigner, publish, serving } from '../support/mirror.ts';
import { filesUnder, scratchFolder } from '../support/scratch.ts';

vi.setConfig({ testTimeout: 60_000, hookTimeout: 60_000 });

const CONSUL = { product: 'consul', version: '2.0.3', arch: 'amd64' };
const OPENBAO = { product: 'openbao', version: '2.6.2', arch: 'arm64' };
const PROGRAM = 'the program\n'.repeat(100_000);

let signer, stranger, cache, folder, asked, downloads;

beforeAll(async () => {
  [signer, stranger] = await Promise.all([newSigner(), newSigner({ algorithm: 'ed25519' })]);
});
afterAll(() => Promise.all([signer.remove(), stranger.remove()]));

beforeEach(async () => {
  [cache, folder, asked] = [scratchFolder(), scratchFolder(), []];
  vi.stubEnv('XDG_CACHE_HOME', cache);
  vi.stubEnv('no_proxy', '127.0.0.1');
  const mirror = `http://127.0.0.1:${await listen(createServer(serving(folder, asked)))}/`;
  downloads = { mirror, fingerprints: { hashicorp: signer.fingerprint, openbao: signer.fingerprint } };
});

async function expectRefusal(release, message) {
  await expect(fetchRelease(release, downloads)).rejects.toMatchObject({
    message: expect.stringMatching(message),
    exitCode: 1,
  });
  expect(filesUnder(cache)).toEqual([]);
}

test.each([
  [
    CONSUL,
    'https://releases.hashicorp.com/consul/2.0.3',
    'consul_2.0.3_linux_amd64.zip',
    'consul_2.0.3_SHA256SUMS.sig',
  ],
  [OPENBAO, 'releases/download/v2.6.2', 'openbao_2.6.2_linux_arm64.tar.gz', 'checksums.txt.gpgsig'],
  [
    { ...OPENBAO, version: '2.5.5', arch: 'amd64' },
    'v2.5.5',
    'bao_2.5.5_Linux_x86_64.tar.gz',
    'checksums-linux.txt.gpgsig',
  ],
])("the publisher's names for %j", (release, base, archive, signature) => {
  expect(releaseFiles(release, {})).toMatchObject({
    archive: expect.stringContaining(`${base}/${archive}`),
    signature: expect.stringContaining(`${base}/${signature}`),
  });
});

test.for([CONSUL, OPENBAO])(
  "the key that signs $product comes with warrenctl, also for a mirror's files",
  async (release) => {
    const { key, fingerprint } = releaseFiles(release, {});
    const keys = await readKeys({ armoredKeys: readFileSync(key, 'utf8') });
    expect(keys.map((each) => each.getFingerprint().toUpperCase())).toEqual([fingerprint]);
    await keys[0].getSigningKey();
    expect(releaseFiles(release, { mirror: downloads.mirror }).key).toBe(key);
  },
);

describe.each([CONSUL, OPENBAO])('$product', (release) => {
  test('is fetched once, however often it is asked for', async () => {
    await publish(folder, release, signer, PROGRAM);
    const paths = await Promise.all([1, 2, 3].map(() => fetchRelease(release, downloads)));
    const path = await fetchRelease(release, downloads);
    expect(paths).toEqual([path, path, path]);
    expect(readFileSync(path, 'utf8') === PROGRAM).toBe(true);
    expect(statSync(path).mode & 0o777).toBe(0o700);
    expect(asked).toHaveLength(4);
  });

  test('comes from a folder too', async () => {
    await publish(folder, release, signer, 'local');
    expect(readFileSync(await fetchRelease(release, { ...downloads, mirror: folder }), 'utf8')).toBe('local');
  });

  test('is refused with a changed archive, until that is mended', async () => {
    appendFileSync((await publish(folder, release, signer, 'good')).archive, 'x');
    await expectRefusal(release, /should have the SHA-256 \w{64} but has \w{64}/);
    await publish(folder, release, signer, 'good');
    expect(readFileSync(await fetchRelease(release, downloads), 'utf8')).toBe('good');
  });

  test('is refused with checksums changed to match another archive', async () => {
    const { signature } = await publish(folder, release, signer, 'good');
    const original = readFileSync(signature);
    await publish(folder, release, signer, 'other');
    writeFileSync(signature, original);
    await expectRefusal(release, 'is not signed by the key');
  });

  test('is refused with a wrong key, even one that stands beside the right one', async () => {
    const { key } = await publish(folder, release, stranger, 'other');
    await expectRefusal(release, `should hold the key ${signer.fingerprint} but holds ${stranger.fingerprint}`);
    appendFileSync(key, await signer.publicKey());
    await expectRefusal(release, 'is not signed by the key');
  });

  test('is refused when the archive does not hold it', async () => {
    await publish(folder, release, signer, 'other', 'another-name');
    await expectRefusal(release, /holds no (consul|bao)/);
  });
});

test.each(['archive', 'checksums', 'signature', 'key'])('a missing, empty or unrelated %s is named', async (part) => {
  const file = (await publish(folder, CONSUL, signer, 'good'))[part];
  for (const content of ['', '<html>Sign in</html>']) {
    writeFileSync(file, content);
    await expectRefusal(CONSUL, /should have the SHA-256|is not signed|holds no key/);
  }
  rmSync(file);
  await expectRefusal(CONSUL, `${releaseFiles(CONSUL, downloads)[part]} answered with status 404`);
});

test("one architecture's checksum does not vouch for another", async () => {
  const { archive } = await publish(folder, CONSUL, signer, 'good');
  copyFileSync(archive, archive.replace('amd64', 'arm64'));
  await expectRefusal({ ...CONSUL, arch: 'arm64' }, 'does not list consul_2.0.3_linux_arm64.zip');
});

test("what a site's key vouched for is not taken from the cache under the publisher's", async () => {
  await publish(folder, CONSUL, signer, 'good');
  await fetchRelease(CONSUL, downloads);
  await expect(fetchRelease(CONSUL, { mirror: folder })).rejects.toThrow('is not signed by the key C874011F');
});

describe('a key whose life was extended', () => {
  let aged, expired, files;

  beforeEach(async () => {
    aged = await newSigner({ made: '20200101', life: '2y', algorithm: 'ed25519' });
    onTestFinished(aged.remove);
    expired = await aged.publicKey();
    await aged.gpg(['--quick-set-expire', aged.fingerprint, 'never'], { at: '20211201' });
    await aged.gpg(['--quick-set-expire', aged.fingerprint, 'never', '*'], { at: '20211201' });
    files = await publish(folder, CONSUL, aged, 'good');
    downloads.fingerprints.hashicorp = aged.fingerprint;
  });

  test('counts for old and new releases, with or without its expired copy', async () => {
    const current = await aged.publicKey();
    for (const at of ['20200601', undefined]) {
      for (const key of [current, expired + current, current + expired]) {
        vi.stubEnv('XDG_CACHE_HOME', scratchFolder());
        await aged.gpg(['--ignore-time-conflict', '--output', files.signature, '--detach-sign', files.checksums], {
          at,
        });
        writeFileSync(files.key, key);
        expect(readFileSync(await fetchRelease(CONSUL, downloads), 'utf8')).toBe('good');
      }
    }
  });

  test('counts for what it signed before it was left to expire, and for nothing later', async () => {
    await aged.gpg(['--ignore-time-conflict', '--output', `${files.signature}.old`, '--detach-sign', files.checksums], {
      at: '20200601',
    });
    await aged.gpg(['--quick-set-expire', aged.fingerprint, '2022-06-01', '*'], { at: '20220101' });
    writeFileSync(files.key, await aged.publicKey());
    await expectRefusal(CONSUL, 'expired');
    copyFileSync(`${files.signature}.old`, files.signature);
    expect(readFileSync(await fetchRelease(CONSUL, downloads), 'utf8')).toBe('good');
  });

  test('does not count by its expired copy alone, nor once it is revoked', async () => {
    const current = await aged.publicKey();
    writeFileSync(files.key, expired);
    await expectRefusal(CONSUL, 'expired');
    const revocation = readFileSync(join(aged.home, 'openpgp-revocs.d', `${aged.fingerprint}.rev`), 'utf8');
    await aged.gpg(['--import'], { input: revocation.replace(':-----BEGIN', '-----BEGIN') });
    writeFileSync(files.key, current + (await aged.publicKey()));
    await expectRefusal(CONSUL, 'revoked');
  });
});
