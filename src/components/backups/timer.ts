// The program that makes an archive on a server, and the timer that runs it.
import { ARCHIVE_FORMAT, type Manifest } from '../../archive/backup.ts';
import { manages } from '../../config/rule.ts';
import type { Config } from '../../config/types.ts';
import { clusterId } from '../../engine/identity.ts';
import type { File, HostResource } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import { json } from '../../text/escape.ts';
import { tlsPaths } from '../agent/certificates.ts';
import { snapshotFile } from '../agent/snapshot.ts';
import { timerService } from '../agent/timer.ts';
import { consulBackup } from '../consul/backup.ts';
import { CONSUL, METRICS_KEYS, serviceName } from '../consul/names.ts';
import { KEYS_FILE, KEYSTORE, nomadBackup } from '../nomad/backup.ts';
import { NOMAD } from '../nomad/names.ts';
import { rabbitmqBackup } from '../rabbitmq/backup.ts';
import { BACKUP_USER, PORTS, SERVICES } from '../rabbitmq/names.ts';
import { vaultBackup } from '../vault/backup.ts';
import { LOGIN } from '../vault/client.ts';
import { VAULT, vaultBinary } from '../vault/names.ts';
import { credentialsFile } from './access.ts';
import { BACKUPS } from './names.ts';

type Section = NonNullable<Config['backups']>;

const PARTS = [
  ['consul', consulBackup, [snapshotFile('consul')]],
  ['vault', vaultBackup, [snapshotFile('vault')]],
  ['nomad', nomadBackup, [snapshotFile('nomad'), KEYS_FILE]],
  ['rabbitmq', rabbitmqBackup, ['rabbitmq.json']],
] as const;

/** The program fills in the time. */
async function manifest({ config, state }: Run): Promise<string> {
  const parts = PARTS.filter(([name]) => manages(config, name)).map(([name, backup, files]) => [
    name,
    { ...backup.describe(config), files },
  ]);
  return json({
    format: ARCHIVE_FORMAT,
    name: config.name,
    created: '@CREATED@',
    datacenter: config.datacenter,
    hosts: [],
    cluster: clusterId(state),
    parts: Object.fromEntries(parts),
  } satisfies Manifest);
}

function program({ config, render }: Stack, { every, keep, recipients }: Section): string {
  const { vault } = config;
  return render('backups/backup.sh.hbs', {
    ...BACKUPS,
    name: config.name,
    every,
    keep,
    recipients: recipients ?? config.state.recipients ?? [],
    consul: manages(config, 'consul') && { ...CONSUL, keys: `${METRICS_KEYS}backups/` },
    vault:
      vault && !vault.external
        ? { ...VAULT, binary: vaultBinary(vault), tls: tlsPaths(VAULT.folder), login: LOGIN }
        : false,
    nomad: manages(config, 'nomad') && { ...NOMAD, tls: tlsPaths(NOMAD.folder), keystore: KEYSTORE },
    // By the clients' name, which only the brokers of the right cluster have.
    rabbitmq: config.rabbitmq
      ? { user: BACKUP_USER, url: `https://${serviceName(config, SERVICES.amqps)}:${PORTS.management}/api/definitions` }
      : false,
  });
}

/** The timer ticks often, and the program sees whether an archive is due. So one that failed or was missed is made up for. */
export function timerResources(stack: Stack, section: Section, host: Host): HostResource[] {
  const { service, settings, folder } = BACKUPS;
  const minutes = section.every < 3600 ? 1 : 10;
  const unit = (type: string): string =>
    stack.render(`backups/backup.${type}.hbs`, { program: BACKUPS.program, minutes, seconds: minutes * 60 });
  const own = { kind: 'file', mode: 0o600, effect: 'none' } as const;
  const files: File[] = [
    { ...own, path: BACKUPS.program, mode: 0o755, content: program(stack, section) },
    { ...own, path: `${settings}/host`, content: `${host.name}\n`, identifies: true },
    { ...own, path: `${settings}/credentials`, content: credentialsFile, secret: true },
    { ...own, path: `${settings}/manifest.json`, content: manifest },
    { ...own, path: `${settings}/command`, content: section.command && !stack.isHeld ? `${section.command}\n` : null },
  ];
  return [
    { kind: 'packages', names: ['age'], unlessCommand: 'age' },
    ...(stack.config.rabbitmq ? [{ kind: 'packages' as const, names: ['curl'], unlessCommand: 'curl' }] : []),
    { kind: 'directory', path: folder, mode: 0o700, owner: 'root:root' },
    timerService(host, service, files, unit),
  ];
}
