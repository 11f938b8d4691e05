import { mkdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { cached, type Log } from './cache.ts';
import { OFFERED, ROOTS, type Suite } from './packages.ts';

const DPKG_OPTIONS = [
  'force-unsafe-io',
  ...['doc', 'man', 'info', 'locale'].map((folder) => `path-exclude=/usr/share/${folder}/*`),
  // Some packages register manual pages as alternatives, and fail without the folders.
  'path-include=/usr/share/man/man[1-9]',
];

/** Every host would else spend seconds on the large packages' xz. */
const UNCOMPRESS = `for file in $(find pool -name '*.deb' -size +1M); do
  dpkg-deb --raw-extract "$file" unpacked && dpkg-deb --nocheck -Znone --build unpacked "$file" && rm -r unpacked
done`;

/** The machine's own Debian mirror as an argument for mmdebstrap, which has a default where there is none. */
async function mirror(): Promise<string[]> {
  const format = '$(REPO_URI)';
  const { stdout } = await execa`apt-get indextargets --format ${format} ${'Origin: Debian'} ${'Label: Debian'}`;
  return stdout.split('\n').filter(Boolean).slice(0, 1);
}

/** Runs mmdebstrap in a mount namespace of its own, so that an interrupted build leaves no mounts behind. */
export async function bootstrap(suite: Suite, target: string, options: string[]): Promise<void> {
  await execa({ stdin: 'ignore' })('unshare', [
    '--mount',
    'mmdebstrap',
    '--mode=root',
    '--keyring=/usr/share/keyrings/debian-archive-keyring.gpg',
    '--aptopt=Acquire::Check-Valid-Until "false"',
    '--aptopt=Acquire::Languages "none"',
    ...DPKG_OPTIONS.map((option) => `--dpkgopt=${option}`),
    ...options,
    suite,
    target,
    ...(await mirror()),
  ]);
}

/** Runs shell commands in `folder` whose apt-get sees `suite` on a system with nothing installed. */
export async function withApt(suite: Suite, folder: string, commands: string[]): Promise<void> {
  const scratch = join(folder, 'apt');
  // mmdebstrap sets apt up for the suite. Given no packages, it then does nothing but call the hooks.
  await bootstrap(suite, scratch, [
    '--variant=extract',
    ...commands.map((command) => `--extract-hook=cd '${folder}' && APT_CONFIG=$MMDEBSTRAP_APT_CONFIG ${command}`),
  ]);
  await rm(scratch, { recursive: true });
}

/** Gives a flat apt repository that holds the offered packages of a suite, and all they depend on. */
export function repository(suite: Suite, log: Log): Promise<string> {
  // The roots' own packages are there too, in case a newer library asks for their upgrade.
  const own = Object.values(ROOTS).flatMap((root) => (root.suite === suite ? [root.packages] : []));
  const groups = [...OFFERED[suite], ...own];
  return cached({ name: `packages-${suite}`, inputs: [groups, UNCOMPRESS], log }, async (folder) => {
    await mkdir(join(folder, 'pool/partial'), { recursive: true });
    const download = 'apt-get install --yes --download-only -o "Dir::Cache::Archives=$PWD/pool"';
    await withApt(
      suite,
      folder,
      groups.map((packages) => `${download} ${packages.join(' ')}`),
    );
    await execa({ cwd: folder })`sh -ec ${UNCOMPRESS}`;
    const index = execa({ cwd: folder, stripFinalNewline: false });
    await writeFile(join(folder, 'Packages'), (await index`apt-ftparchive packages pool`).stdout);
    await writeFile(join(folder, 'Release'), (await index`apt-ftparchive release .`).stdout);
  });
}
