import { join } from 'node:path';
import type { Config } from '../config/schema.ts';
import { packageRoot } from '../package.ts';
import { atLeast } from '../version.ts';

export interface Release {
  product: 'consul' | 'vault' | 'nomad' | 'openbao';
  version: string;
  arch: 'amd64' | 'arm64';
}

export type Downloads = Config['downloads'];

/** Where a release's files are, each as a URL or, with a folder for a mirror, as a path. */
export interface ReleaseFiles {
  archive: string;
  /** The archive's name, as the checksum file gives it. */
  archiveName: string;
  format: 'zip' | 'tar.gz';
  /** The executable's name inside the archive. */
  executable: string;
  checksums: string;
  /** The detached OpenPGP signature of the checksums. */
  signature: string;
  /** The publishers' keys come with warrenctl. A site's own is in its mirror. */
  key: string;
  /** Of the primary key that must have signed, itself or through a subkey. */
  fingerprint: string;
}

export const KEYS = join(packageRoot, 'keys');

const PUBLISHERS = {
  hashicorp: {
    fingerprint: 'C874011F0AB405110D02105534365D9472D7468F',
    folder: ({ product, version }: Release): string => `https://releases.hashicorp.com/${product}/${version}`,
    names: hashicorpNames,
  },
  openbao: {
    fingerprint: '66D15FDD87287219C8E15478D200CD702853E6D0',
    folder: ({ version }: Release): string => `https://github.com/openbao/openbao/releases/download/v${version}`,
    names: openbaoNames,
  },
};

type Names = Pick<ReleaseFiles, 'archiveName' | 'format' | 'executable' | 'checksums' | 'signature'>;

export function releaseFiles(release: Release, downloads: Downloads): ReleaseFiles {
  const name = release.product === 'openbao' ? 'openbao' : 'hashicorp';
  const publisher = PUBLISHERS[name];
  const mirror = downloads.mirror?.replace(/\/+$/, '');
  const folder = mirror === undefined ? publisher.folder(release) : `${mirror}/${release.product}/${release.version}`;
  const names = publisher.names(release);
  const fingerprint = downloads.fingerprints?.[name] ?? publisher.fingerprint;
  const isShipped = mirror === undefined || fingerprint === publisher.fingerprint;
  return {
    ...names,
    archive: `${folder}/${names.archiveName}`,
    checksums: `${folder}/${names.checksums}`,
    signature: `${folder}/${names.signature}`,
    key: isShipped ? join(KEYS, `${name}.asc`) : `${mirror}/${name}.asc`,
    fingerprint,
  };
}

function hashicorpNames({ product, version, arch }: Release): Names {
  const checksums = `${product}_${version}_SHA256SUMS`;
  const archiveName = `${product}_${version}_linux_${arch}.zip`;
  return { archiveName, format: 'zip', executable: product, checksums, signature: `${checksums}.sig` };
}

function openbaoNames({ version, arch }: Release): Names {
  const [archiveName, checksums] = atLeast(version, '2.6')
    ? [`openbao_${version}_linux_${arch}.tar.gz`, 'checksums.txt']
    : [`bao_${version}_Linux_${arch === 'amd64' ? 'x86_64' : arch}.tar.gz`, 'checksums-linux.txt'];
  return { archiveName, format: 'tar.gz', executable: 'bao', checksums, signature: `${checksums}.gpgsig` };
}
