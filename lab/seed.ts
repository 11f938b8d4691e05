// What a host is told about itself before its first boot, and what the operator is told about the host.
import { appendFile, copyFile, cp, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { sh } from '../src/text/escape.ts';
import type { Log } from './cache.ts';
import { addressesOf, OPERATOR, PACKAGES_PORT, RESOLVER, SEARCH_DOMAIN } from './network.ts';
import { folderOf, type LabRecord } from './record.ts';
import { rootFor, suiteOf, type HostSpec } from './roots.ts';
import { offerPackages } from './services.ts';
import { stock } from './stock.ts';

/** The default key exchange takes a twentieth of all the processor time of the tests. */
export const QUICK_LOGIN = 'KexAlgorithms curve25519-sha256';

async function createKey(file: string): Promise<string> {
  await execa('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-C', 'lab', '-f', file]);
  return readFile(`${file}.pub`, 'utf8');
}

export function createOperator(folder: string): Promise<string> {
  return createKey(join(folder, 'operator'));
}

/** An ssh_config that uses nothing of the real user's. */
export async function writeSshConfig(folder: string): Promise<void> {
  const settings = [
    'User ops',
    `IdentityFile ${folder}/operator`,
    'IdentitiesOnly yes',
    'IdentityAgent none',
    `UserKnownHostsFile ${folder}/known_hosts`,
    'StrictHostKeyChecking yes',
    QUICK_LOGIN,
  ];
  await writeFile(join(folder, 'ssh_config'), `${settings.join('\n')}\n`);
}

export async function seedHost(lab: LabRecord, name: string, spec: HostSpec, log: Log): Promise<void> {
  const folder = folderOf(lab.id);
  const seed = join(folder, 'hosts', name, 'seed');
  const { address, address6, mac, link } = addressesOf(lab.hosts.indexOf(name));
  const suite = suiteOf(spec);
  const [root] = await Promise.all([rootFor(spec, log), suite && offerPackages(folder, suite, log)]);
  const settings = {
    NAME: name,
    ROOT: root,
    NAMESPACE: lab.namespace,
    LINK: link,
    MAC: mac,
    ADDRESS: address,
    ADDRESS6: address6,
    GATEWAY: OPERATOR,
    RESOLVER,
    SEARCH_DOMAIN,
    DHCP: spec.dhcp ?? 'udhcpc',
    PACKAGES: suite ? `http://${OPERATOR}:${PACKAGES_PORT}/${suite}` : '',
  };
  await cp(join(import.meta.dirname, 'guest'), seed, { recursive: true });
  const lines = Object.entries(settings).map(([key, value]) => `${key}=${sh(value)}\n`);
  await writeFile(join(seed, 'host.env'), lines.join(''));
  for (const file of ['operator.pub', 'registry.crt']) await copyFile(join(folder, file), join(seed, file));
  if (spec.stocked) await stock(join(folder, 'hosts', name, 'upper'), log);
  const hostKey = await createKey(join(seed, 'ssh_host_ed25519_key'));
  await appendFile(join(folder, 'known_hosts'), `${name},${address},${address6} ${hostKey}`);
  await appendFile(join(folder, 'ssh_config'), `\nHost ${name}\n  HostName ${address}\n`);
}
