import { appendFileSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { parseConfig } from '../../src/project/load.ts';
import { packageRoot } from '../../src/package.ts';
import { parseImage } from '../../src/programs/docker/reference.ts';
import { releaseFiles } from '../../src/releases/publishers.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { newSigner, publish } from '../support/mirror.ts';
import { usePrivateRegistry } from '../support/private-registry.ts';
import { scratchFolder } from '../support/scratch.ts';

function defaults(distribution) {
  const hosts = { node1: { roles: ['server', 'worker'] } };
  const sections = { consul: {}, dns: {}, vault: { distribution }, pki: { domain: 'a.b' }, nomad: {}, rabbitmq: {} };
  return parseConfig({ version: 1, name: 'test', hosts, ...sections });
}

const { consul, vault, nomad, rabbitmq } = defaults('vault');
const VERSIONS = {
  consul: consul.version,
  vault: vault.version,
  openbao: defaults('openbao').vault.version,
  nomad: nomad.version,
};
const IMAGE = rabbitmq.image;
const TAG = parseImage(IMAGE).tag;

// The script runs in the lab's network, which has no route to the real publishers.
describeLab('the check of the defaults', () => {
  const lab = useLab({});
  const registry = usePrivateRegistry(lab);
  let signer;
  let mirror;
  const filesOf = (product, arch = 'amd64') =>
    releaseFiles(
      { product, version: VERSIONS[product], arch },
      { mirror, fingerprints: { hashicorp: 'own', openbao: 'own' } },
    );

  beforeAll(async () => {
    signer = await newSigner();
  });
  afterAll(() => signer?.remove());

  beforeEach(async () => {
    mirror = scratchFolder();
    for (const [product, version] of Object.entries(VERSIONS)) {
      const { checksums, signature } = await publish(mirror, { product, version, arch: 'amd64' }, signer, product);
      appendFileSync(checksums, `${'a'.repeat(64)}  ${filesOf(product, 'arm64').archiveName}\n`);
      await signer.sign(checksums, signature);
    }
    registry.set({ tags: { [TAG]: ['amd64', 'arm64', 'unknown'] } });
  });

  async function check({ url = `https://${registry.host}`, ca = registry.certificate() } = {}) {
    const options = ['--mirror', mirror, '--fingerprint', signer.fingerprint, '--registry', url];
    const { stdout, stderr, exitCode } = await lab().exec('npm', ['run', '-s', 'check:defaults', '--', ...options], {
      cwd: packageRoot,
      env: { NODE_EXTRA_CA_CERTS: ca, npm_config_update_notifier: 'false' },
    });
    expect(stderr).toBe('');
    const lines = stdout.split('\n');
    return { exitCode, lines, failed: lines.filter((line) => !line.startsWith('ok ')) };
  }

  test('passes where each is published for both architectures', async () => {
    const { exitCode, lines } = await check();
    const releases = Object.entries(VERSIONS).flatMap(([product, version]) =>
      ['amd64', 'arm64'].map((arch) => `${product} ${version} ${arch}`),
    );
    expect(lines).toEqual([...releases, IMAGE].map((subject) => `ok      ${subject}`));
    expect(exitCode).toBe(0);
  });

  test('names every fault at once: no release, one architecture, a bad signature, no tag', async () => {
    rmSync(dirname(filesOf('consul').checksums), { recursive: true });
    await publish(mirror, { product: 'openbao', version: VERSIONS.openbao, arch: 'amd64' }, signer, 'bao');
    appendFileSync(filesOf('nomad').checksums, '\n');
    registry.set({});
    const { exitCode, failed } = await check();
    expect(failed).toEqual([
      expect.stringMatching(/^FAILED +consul .* amd64: The mirror cannot be read/),
      expect.stringMatching(/^FAILED +consul .* arm64: The mirror cannot be read/),
      expect.stringMatching(/^FAILED +openbao .* arm64: .* does not list openbao_.*arm64/),
      expect.stringMatching(/^FAILED +nomad .* amd64: .* is not signed by the key/),
      expect.stringMatching(/^FAILED +nomad .* arm64: .* is not signed by the key/),
      `FAILED  ${IMAGE}: The registry has no such image or tag.`,
    ]);
    expect(exitCode).toBe(1);
  });

  test.for([
    ['is for one architecture', { tags: { [TAG]: ['amd64'] } }, {}, /does not list arm64/],
    ['needs a login', { tags: { [TAG]: ['amd64', 'arm64'] }, login: 'paying:customer' }, {}, /status 401/],
    ['is shown by a registry with an unknown CA', { tags: { [TAG]: ['amd64', 'arm64'] } }, { ca: '' }, /certificate/],
    ["is not in the lab's own registry", {}, { url: 'https://10.77.0.1' }, /no such image or tag/],
  ])('fails for an image that %s', async ([, settings, options, reason]) => {
    registry.set(settings);
    expect(await check(options)).toMatchObject({ exitCode: 1, failed: [expect.stringMatching(reason)] });
  });
});
