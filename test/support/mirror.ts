import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { execa } from 'execa';
import { zipSync } from 'fflate';
import { onTestFinished } from 'vitest';
import { releaseFiles } from '../../src/releases/publishers.ts';
import { scratchFolder } from './scratch.ts';

/** A key in a real gpg's own home that signs through a subkey, as both publishers' keys do. Theirs are RSA, which is slow to make. */
export async function newSigner({ made = undefined, life = 'never', algorithm = 'rsa2048' } = {}) {
  const home = mkdtempSync(join(tmpdir(), 'warren-gpg-'));
  const gpg = async (args, { at = undefined, input = '' } = {}) => {
    const clock = at ? ['--faked-system-time', `${at}T000000!`] : [];
    const options = ['--homedir', home, '--batch', '--yes', '--passphrase', '', ...clock];
    return (await execa('gpg', [...options, ...args], { input })).stdout;
  };
  await gpg(['--quick-generate-key', 'Test mirror', algorithm, 'cert', life], { at: made });
  const fingerprint = /^fpr:+(\w+)/m.exec(await gpg(['--list-keys', '--with-colons']))[1];
  await gpg(['--quick-add-key', fingerprint, algorithm, 'sign', life], { at: made });
  return {
    home,
    fingerprint,
    gpg,
    publicKey: async () => `${await gpg(['--armor', '--export'])}\n`,
    sign: (file, signature, at = undefined) => gpg(['--output', signature, '--detach-sign', file], { at }),
    async remove() {
      await execa('gpgconf', ['--homedir', home, '--kill', 'gpg-agent']);
      rmSync(home, { recursive: true, force: true });
    },
  };
}

/** Puts a signed release whose executable is `content` into a mirror folder, and gives its files. */
export async function publish(mirror, release, signer, content, entry = undefined) {
  const files = releaseFiles(release, { mirror, fingerprints: { hashicorp: 'own', openbao: 'own' } });
  const [folder, name] = [dirname(files.archive), entry ?? files.executable];
  mkdirSync(folder, { recursive: true });
  if (files.format === 'zip') {
    writeFileSync(files.archive, zipSync({ 'LICENSE.txt': Buffer.from('terms'), [name]: Buffer.from(content) }));
  } else {
    const cwd = scratchFolder();
    writeFileSync(join(cwd, 'LICENSE'), 'terms');
    writeFileSync(join(cwd, name), content);
    await execa({ cwd })`tar czf ${files.archive} LICENSE ${name}`;
  }
  await execa({ cwd: folder, stdout: { file: files.checksums } })`sha256sum ${basename(files.archive)}`;
  await signer.sign(files.checksums, files.signature);
  writeFileSync(files.key, await signer.publicKey());
  return files;
}

/** Has a server listen on loopback for the length of the running test, and gives its port. */
export async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.closeAllConnections?.();
    server.close();
  });
  return server.address().port;
}

/** Serves a folder, redirecting each request once as GitHub does, and notes what was asked for. */
export function serving(folder, asked = []) {
  return ({ url }, response) => {
    if (!url.startsWith('/moved/')) {
      asked.push(url);
      return response.writeHead(302, { location: `/moved${url}` }).end();
    }
    try {
      response.end(readFileSync(join(folder, url.slice('/moved'.length))));
    } catch {
      response.writeHead(404).end();
    }
  };
}
