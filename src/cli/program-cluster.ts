// The commands that connect to the whole cluster, and so take no --local.
import { type Command, Option } from 'commander';
import { collect, config, hostOption, type Loader, timeout, yes } from './shared-options.ts';

export function declareClusterCommands(
  command: (usage: string, description: string, examples: string[], load: Loader) => Command,
): void {
  const clusterWide = (...declaration: Parameters<typeof command>): Command =>
    command(...declaration)
      .addOption(config())
      .addOption(timeout())
      .option('--json', 'print the result as JSON')
      .option('-v, --verbose', 'show every step and every check');

  clusterWide(
    'remove <host>',
    'take a host out of the cluster, also a dead one',
    ['remove node4', 'remove node4 --purge'],
    () => import('./commands/remove.ts'),
  )
    .addOption(yes())
    .option('--purge', "remove that host's data too");

  clusterWide(
    'reboot',
    'reboot the hosts one at a time, with no outage',
    ['reboot', 'reboot --host node2', "reboot --if-needed --run 'apt-get update && apt-get -y upgrade'"],
    () => import('./commands/reboot.ts'),
  )
    .addOption(hostOption())
    .addOption(yes())
    .option('--run <command>', 'first run this on each host, as root')
    .option('--if-needed', 'pass over hosts that need no reboot');

  clusterWide(
    'recover [component...]',
    'rebuild a lost quorum from the servers that are left',
    ['recover', 'recover --gone node2 --gone node3'],
    () => import('./commands/recover.ts'),
  )
    .addOption(yes())
    .option('--gone <host>', 'this host will never run again; repeatable', collect);

  clusterWide(
    'backup [component...]',
    'write the snapshots and the state to one encrypted archive',
    ['backup', 'backup --out shop.age --recipient age1...', 'backup consul vault', 'backup --list', 'backup --fetch'],
    () => import('./commands/backup.ts'),
  )
    .option('--out <file>', 'the file to write (default: <name>-<time>.backup.age)')
    .option(
      '--recipient <key>',
      'an age public key; repeatable (default: state.recipients, else a passphrase)',
      collect,
    )
    .addOption(
      new Option('--list', 'list the archives that the servers have made').conflicts(['fetch', 'out', 'recipient']),
    )
    .addOption(new Option('--fetch [archive]', 'copy one of those here (default: the newest)').conflicts('recipient'));

  clusterWide(
    'restore <file>',
    'restore a backup on new hosts',
    ['restore shop.age', 'restore shop.age --resume'],
    () => import('./commands/restore.ts'),
  )
    .addOption(yes())
    .option('--resume', 'also start shovels, federation, jobs and backups.command');

  clusterWide(
    'resume',
    'start what a restore has held back',
    ['resume'],
    () => import('./commands/resume.ts'),
  ).addOption(yes());
}
