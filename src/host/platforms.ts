import { atLeast } from '../version.ts';
import type { Facts } from './facts.ts';

function withSystemd(os: string, releases: Record<string, number>): Facts[] {
  return Object.entries(releases).map(([release, systemdVersion]) => ({
    os,
    release,
    arch: 'amd64',
    init: 'systemd',
    systemdVersion,
    packageManager: 'apt',
    // Ubuntu switched to resolved once it had a stub listener. Debian is taken as its newer cloud images are.
    ...(systemdVersion < 231
      ? { resolvConf: 'resolvconf', resolved: 'off' }
      : { resolvConf: 'resolved', resolved: 'links' }),
    dhcpClients: [],
    docker: false,
  }));
}

function alpine(release: string): Facts {
  return {
    os: 'alpine',
    release,
    arch: 'amd64',
    init: 'openrc',
    systemdVersion: 0,
    packageManager: 'apk',
    resolvConf: 'file',
    resolved: 'off',
    // Images differ in their client, so these are all that the release offers.
    dhcpClients: atLeast(release, '3.21') ? ['udhcpc', 'dhcpcd'] : ['udhcpc', 'dhclient', 'dhcpcd'],
    docker: false,
  };
}

/** The facts of each platform as it is installed by default, oldest release first. */
const PLATFORMS: Facts[] = [
  ...withSystemd('ubuntu', { '16.04': 229, '18.04': 237, '20.04': 245, '22.04': 249, '24.04': 255, '26.04': 259 }),
  ...withSystemd('debian', { 11: 247, 12: 252, 13: 257 }),
  ...['3.18', '3.19', '3.20', '3.21', '3.22', '3.23', '3.24'].map(alpine),
];

const BY_NAME = new Map(PLATFORMS.map((facts) => [`${facts.os}-${facts.release}`, facts]));

export const PLATFORM_NAMES: string[] = [...BY_NAME.keys()];

/** The stored facts that stand for a host offline. */
export function platformFacts(name: string): Facts | undefined {
  return BY_NAME.get(name);
}

/**
 * Why a host cannot be managed, or undefined where it can. Releases newer than the table are taken by capability, and
 * so is one without a number: Debian testing and unstable get theirs only shortly before they are released.
 */
export function unsupportedReason({ os, release }: Facts): string | undefined {
  const oldest = PLATFORMS.find((platform) => platform.os === os);
  if (!oldest) return `it runs ${os}, not Ubuntu, Debian or Alpine`;
  if (!/\d/.test(release)) return undefined;
  return atLeast(release, oldest.release) ? undefined : `${os} ${release} is older than ${oldest.release}`;
}
