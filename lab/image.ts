// A stand-in for the official RabbitMQ image, made from Debian's or conda-forge's package and laid out as a registry serves it.
import { createHash } from 'node:crypto';
import { createReadStream, readFileSync } from 'node:fs';
import { link, mkdir, readFile, rename, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { execa } from 'execa';
import { cached, cacheFolder, type Log } from './cache.ts';
import { condaInstall } from './conda.ts';
import { bootstrap } from './debian.ts';
import { ARCH } from './machine.ts';
import { OPERATOR } from './network.ts';

export interface RabbitImage {
  /** Docker on any lab host can pull this. */
  image: string;
  /** The same broker under another tag and image id, for a rolling change. */
  nextImage: string;
  version: string;
  /** The image's files, to start a broker without Docker. It is part of the cache: do not write to it. */
  root: string;
  /** The image's environment. */
  env: Record<string, string>;
}

interface Blob {
  digest: string;
  size: number;
}

export const MANIFEST_TYPE = 'application/vnd.oci.image.manifest.v1+json';

/** The Debian suite that has each series. None has 4.2, which is conda-forge's on a Debian without RabbitMQ. */
const SUITES = { '4.3': 'forky', '4.2': 'trixie', '4.0': 'trixie' } as const;
const FROM_CONDA = { series: '4.2', version: '4.2.5', script: join(import.meta.dirname, 'image/from-conda.sh') };

export type Series = keyof typeof SUITES;

const DEFAULT_SERIES: Series = '4.3';
const ENTRY_POINT = join(import.meta.dirname, 'image/docker-entrypoint.sh');
const CUSTOMIZE = join(import.meta.dirname, 'image/customize.sh');
const ENV = {
  PATH: '/usr/lib/rabbitmq/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin',
  HOME: '/var/lib/rabbitmq',
  RABBITMQ_DATA_DIR: '/var/lib/rabbitmq',
  LANG: 'C.UTF-8',
  LC_ALL: 'C.UTF-8',
  // Makes the start script become the broker, so that signals reach it.
  RUNNING_UNDER_SYSTEMD: 'true',
  // Many brokers share this machine's processors, so none takes more than one, or spins while it waits.
  ERL_AFLAGS: '+S 1 +sbwt none +sbwtdcpu none +sbwtdio none',
};
const CONFIG = {
  Env: Object.entries(ENV).map(([name, value]) => `${name}=${value}`),
  Entrypoint: ['docker-entrypoint.sh'],
  Cmd: ['rabbitmq-server'],
  Volumes: { '/var/lib/rabbitmq': {} },
};

function inputs(series: Series): unknown {
  const own = series === FROM_CONDA.series ? [FROM_CONDA.version, readFileSync(FROM_CONDA.script, 'utf8')] : [];
  return [CONFIG, ...[ENTRY_POINT, CUSTOMIZE].map((file) => readFileSync(file, 'utf8')), ...own];
}

const nameOf = (series: Series): string => `rabbitmq-image-${series}`;
const tagsOf = (version: string): [string, string] => [`${version}-management`, `${version}-management-next`];

/** The folder whose paths are the registry's URLs. It is there once `rabbitImage` has run. */
export function registryFolder(series: Series = DEFAULT_SERIES): string {
  return join(cacheFolder(nameOf(series), inputs(series)), 'registry');
}

/** The registry serves all of these as one. */
export function registryFolders(): string[] {
  return (Object.keys(SUITES) as Series[]).map(registryFolder);
}

async function buildRoot(series: Series, root: string): Promise<void> {
  const isDebians = series !== FROM_CONDA.series;
  await bootstrap(SUITES[series], root, [
    '--variant=apt',
    `--include=ca-certificates${isDebians ? ',rabbitmq-server' : ''}`,
    // The package keeps a user that is already there.
    '--essential-hook=echo rabbitmq:x:999:999::/var/lib/rabbitmq:/bin/sh >>"$1/etc/passwd"',
    '--essential-hook=echo rabbitmq:x:999: >>"$1/etc/group"',
    `--customize-hook=cp '${ENTRY_POINT}' "$1/usr/local/bin/"`,
  ]);
  if (!isDebians) {
    const options = ['--always-copy', '--relocate-prefix', '/opt/rabbitmq'];
    await condaInstall(join(root, 'opt/rabbitmq'), [`rabbitmq-server==${FROM_CONDA.version}`], options);
    await execa({ inputFile: FROM_CONDA.script })`chroot ${root} /bin/sh`;
  }
  await execa({ inputFile: CUSTOMIZE })`chroot ${root} /bin/sh`;
}

/** Moves the file `new` of a repository to where its digest says. */
async function storeBlob(repository: string): Promise<Blob> {
  const file = join(repository, 'new');
  const hash = createHash('sha256');
  await pipeline(createReadStream(file), hash);
  const blob = { digest: `sha256:${hash.digest('hex')}`, size: (await stat(file)).size };
  await rename(file, join(repository, 'blobs', blob.digest));
  return blob;
}

async function storeJson(repository: string, value: unknown): Promise<Blob> {
  await writeFile(join(repository, 'new'), JSON.stringify(value));
  return storeBlob(repository);
}

async function publish(root: string, repository: string, tags: string[]): Promise<void> {
  for (const folder of ['blobs', 'manifests']) await mkdir(join(repository, folder), { recursive: true });
  // Not compressed: the lab's network is faster than gzip.
  await execa`tar --create --numeric-owner --exclude=./dev/* --file ${repository}/new --directory ${root} .`;
  const layer = await storeBlob(repository);
  for (const tag of tags) {
    const config = await storeJson(repository, {
      architecture: ARCH,
      os: 'linux',
      config: { ...CONFIG, Labels: { tag } },
      rootfs: { type: 'layers', diff_ids: [layer.digest] },
    });
    const { digest } = await storeJson(repository, {
      schemaVersion: 2,
      mediaType: MANIFEST_TYPE,
      config: { mediaType: 'application/vnd.oci.image.config.v1+json', ...config },
      layers: [{ mediaType: 'application/vnd.oci.image.layer.v1.tar', ...layer }],
    });
    for (const name of [tag, digest])
      await link(join(repository, 'blobs', digest), join(repository, 'manifests', name));
  }
}

async function versionIn(series: Series, root: string): Promise<string> {
  if (series === FROM_CONDA.series) return FROM_CONDA.version;
  const status = await readFile(join(root, 'var/lib/dpkg/status'), 'utf8');
  const version = /^Package: rabbitmq-server$.*?^Version: ([\d.]+)/ms.exec(status)?.[1];
  if (!version) throw new Error(`${root} has no rabbitmq-server package.`);
  return version;
}

/** Builds the image of a series on first use. Labs that are already up serve it too. */
export async function rabbitImage(log: Log, series: Series = DEFAULT_SERIES): Promise<RabbitImage> {
  const folder = await cached({ name: nameOf(series), inputs: inputs(series), log }, async (partial) => {
    const root = join(partial, 'root');
    await buildRoot(series, root);
    await publish(root, join(partial, 'registry/v2/rabbitmq'), tagsOf(await versionIn(series, root)));
  });
  const root = join(folder, 'root');
  const version = await versionIn(series, root);
  const [tag, next] = tagsOf(version);
  return { image: `${OPERATOR}/rabbitmq:${tag}`, nextImage: `${OPERATOR}/rabbitmq:${next}`, version, root, env: ENV };
}
