import { join } from 'node:path';
import type { Config } from '../config/types.ts';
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

const FINGERPRINTS = {
  hashicorp: 'C874011F0AB405110D02105534365D9472D7468F',
  openbao: '66D15FDD87287219C8E15478D200CD702853E6D0',
};

export function releaseFiles({ product, version, arch }: Release, downloads: Downloads): ReleaseFiles {
  const isBao = product === 'openbao';
  const publisher = isBao ? 'openbao' : 'hashicorp';
  const mirror = downloads.mirror?.replace(/\/+$/, '');
  const folder =
    isBao && mirror === undefined
      ? `https://github.com/openbao/openbao/releases/download/v${version}`
      : `${mirror ?? 'https://releases.hashicorp.com'}/${product}/${version}`;
  const [archiveName, checksums] = isBao
    ? openbaoNames(version, arch)
    : [`${product}_${version}_linux_${arch}.zip`, `${product}_${version}_SHA256SUMS`];
  const fingerprint = downloads.fingerprints?.[publisher] ?? FINGERPRINTS[publisher];
  const isShipped = mirror === undefined || fingerprint === FINGERPRINTS[publisher];
  return {
    archive: `${folder}/${archiveName}`,
    archiveName,
    format: isBao ? 'tar.gz' : 'zip',
    executable: isBao ? 'bao' : product,
    checksums: `${folder}/${checksums}`,
    signature: `${folder}/${checksums}.${isBao ? 'gpgsig' : 'sig'}`,
    key: isShipped ? join(KEYS, `${publisher}.asc`) : `${mirror}/${publisher}.asc`,
    fingerprint,
  };
}

function openbaoNames(version: string, arch: string): [archive: string, checksums: string] {
  if (atLeast(version, '2.6')) return [`openbao_${version}_linux_${arch}.tar.gz`, 'checksums.txt'];
  return [`bao_${version}_Linux_${arch === 'amd64' ? 'x86_64' : arch}.tar.gz`, 'checksums-linux.txt'];
}
