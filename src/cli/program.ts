import { readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { Argument, Command, Option } from 'commander';
import { COMPONENT_NAMES } from '../components/names.ts';
import { packageRoot } from '../package.ts';
import { ROTATION_KINDS } from '../rotation/kinds.ts';

const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

const forceVersion = (): Option =>
  new Option('--force-version', 'allow a downgrade, or a step that the publisher forbids');
const adoptState = (): Option => new Option('--adopt-state', "use an older state, if the cluster's latest is lost");
const hostOption = (): Option => new Option('--host <name>', 'only this host; repeatable').argParser(collect);
const yes = (): Option => new Option('-y, --yes', 'do not ask before changing');

/** A command's own file. It is loaded only when the command runs, which keeps `--help` quick. */
type Loader = () => Promise<{ run(operands: string[], options: never): Promise<number> }>;

/** Setting up `process.stdout` would be a third of what `--help` adds to Node's start, so it gets only what is left. */
function writeHelp(text: string): void {
  let rest = Buffer.from(text);
  try {
    rest = rest.subarray(writeSync(1, rest));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EPIPE') return;
  }
  if (rest.length > 0) process.stdout.write(rest);
}

/** Declares every command. `finish` hears the exit code of the one that ran. */
export function createProgram(finish: (exitCode: number) => void): Command {
  const { version } = JSON.parse(readFileSync(join(packageRoot, 'package.json'), 'utf8')) as { version: string };
  const program = new Command('warrenctl')
    .description('Takes bare hosts to a verified Consul, Vault, Nomad and RabbitMQ stack.')
    .version(version)
    .exitOverride()
    .configureOutput({ writeOut: writeHelp, getOutHelpWidth: () => 80, getOutHasColors: () => false })
    // Nearly every command has options, and without the word their descriptions fit on a line.
    .configureHelp({
      subcommandTerm: (each) => `${each.name()} ${each.usage().replace('[options]', '').trim()}`.trim(),
    })
    .showHelpAfterError('(add --help for usage)')
    .addHelpText(
      'after',
      `\nComponents: ${COMPONENT_NAMES.join(', ')}\nExit codes: 0 success, 1 failed, 2 bad usage or configuration, 3 drift`,
    );

  function command(usage: string, description: string, examples: string[], load: Loader): Command {
    const declared = program.command(usage).description(description).allowExcessArguments(false);
    return declared
      .addHelpText('after', `\nExamples:\n${examples.map((example) => `  warrenctl ${example}`).join('\n')}`)
      .action(async () => finish(await (await load()).run(declared.args, declared.opts() as never)));
  }
  type Declare = typeof command;
  const withConfig: Declare = (...declaration) =>
    command(...declaration)
      .option('-c, --config <file>', 'configuration file; later ones override (default: warren.yaml)', collect)
      .option('--json', 'print the result as JSON')
      .option('-v, --verbose', 'show every step and every check');
  const offline: Declare = (...declaration) =>
    withConfig(...declaration)
      .addOption(hostOption())
      .option('--local', 'work on this machine, without SSH')
      .option('--platform <name>', 'such as ubuntu-24.04; stands in for facts offline');
  const timeout = ['--timeout <duration>', 'how long any one wait may take, such as 10m'] as const;
  const common: Declare = (...declaration) => offline(...declaration).option(...timeout);
  // These connect to the whole cluster, and so take no --local.
  const clusterWide: Declare = (...declaration) => withConfig(...declaration).option(...timeout);

  command(
    'init',
    'write a short, commented warren.yaml',
    ['init', 'init --yes --name shop --user ops --host db1=192.0.2.11'],
    () => import('./commands/init.ts'),
  )
    .addOption(new Option('-c, --config <file>', 'the file to write (default: warren.yaml)').argParser(collect))
    .option('--name <name>', "the cluster's name")
    .option('--host <[name=]address>', 'a host; repeatable', collect)
    .option('--ssh-config <file>', 'take the hosts from this file, such as the output of `vagrant ssh-config`')
    .option('--user <user>', 'the user that SSH logs in as')
    .option('--domain <domain>', 'the domain that the CA issues under')
    .addOption(
      new Option('--unseal <how>', 'who unseals Vault after a restart: you, or its servers').choices([
        'manual',
        'automatic',
      ]),
    )
    .option('--platform <name>', "the hosts' platform, for offline commands")
    .option('-y, --yes', 'ask nothing, and take the defaults')
    .option('--json', 'print the result as JSON');

  offline(
    'validate',
    'report every error in the configuration',
    ['validate', 'validate -c warren.yaml -c staging.yaml'],
    () => import('./commands/validate.ts'),
  );

  offline(
    'render [component...]',
    'write the generated files, offline',
    [
      'render --out build',
      'render consul --host node1',
      'render dns --platform ubuntu-24.04 --script',
      'render monitoring --out .',
    ],
    () => import('./commands/render.ts'),
  )
    .option('--out <dir>', 'write the files below this folder')
    .option('--script', 'one sh script for each host, in place of the files')
    .option('--image', 'with --script: install and enable, but start nothing and name no machine');

  common(
    'plan [component...]',
    'show what apply would change',
    ['plan', 'plan consul dns --check'],
    () => import('./commands/plan.ts'),
  )
    .option('--check', 'exit with 3 if anything would change')
    .addOption(forceVersion())
    .addOption(adoptState());

  common(
    'apply [component...]',
    'plan, confirm, change and verify',
    ['apply', 'apply dns --local --yes'],
    () => import('./commands/apply.ts'),
  )
    .addOption(yes())
    .option('--dry-run', 'the same as plan')
    .option('--no-verify', 'leave out the checks')
    .addOption(forceVersion())
    .addOption(adoptState());

  common(
    'verify [component...]',
    'test the running cluster',
    ['verify', 'verify dns --host edge1', 'verify --junit checks.xml'],
    () => import('./commands/verify.ts'),
  ).option('--junit <file>', 'also write the checks as JUnit XML');

  common(
    'status [component...]',
    'show what runs where, in one table',
    ['status', 'status vault --json'],
    () => import('./commands/status.ts'),
  );

  common(
    'logs <component>',
    "merge a component's logs from all hosts",
    ['logs vault', 'logs rabbitmq --since 15m', 'logs nomad --host node2 --follow'],
    () => import('./commands/logs.ts'),
  )
    .option('-f, --follow', 'go on printing new lines')
    .option('--since <time>', 'such as 15m or "2027-01-31 14:00" (default: 100 lines)');

  common(
    'unseal',
    'unseal Vault after a restart',
    ['unseal', 'unseal --host node2'],
    () => import('./commands/unseal.ts'),
  ).addOption(adoptState());

  common(
    'env [component...]',
    'print exports for consul, vault and nomad',
    ['env', 'env vault --host node2'],
    () => import('./commands/env.ts'),
  );

  common(
    'destroy [component...]',
    'uninstall, and keep the data unless --purge',
    ['destroy dns', 'destroy --purge'],
    () => import('./commands/destroy.ts'),
  )
    .addOption(yes())
    .option('--purge', 'remove data too, which cannot be undone')
    .option('--unchecked', 'with --purge: also a service that cannot be looked into');

  common(
    'credentials [application]',
    "write an application's files, or give the management login",
    [
      'credentials',
      'credentials orders',
      'credentials orders --out /run/orders',
      'credentials orders --nomad',
      'credentials monitoring',
    ],
    () => import('./commands/credentials.ts'),
  )
    .option('--out <dir>', 'the folder to write (default: credentials/<application>)')
    .option('--nomad', 'print the blocks that give a Nomad job the same files');

  common(
    'rotate [what...]',
    'replace passwords, keys, tokens and CAs, with no outage',
    ['rotate', 'rotate gossip tokens', 'rotate all --pause'],
    () => import('./commands/rotate.ts'),
  )
    .addOption(yes())
    .option('--pause', 'stop while old and new both work; run again to finish')
    .addHelpText(
      'after',
      `\nWhat: ${ROTATION_KINDS.join(', ')}, all\nThe default is admin, the RabbitMQ administrator's password.`,
    );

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

  command(
    'graph [component...]',
    'print what depends on what',
    ['graph | dot -Tsvg >stack.svg', 'graph nomad --format mermaid'],
    () => import('./commands/graph.ts'),
  )
    .addOption(new Option('--format <name>', 'the language').choices(['dot', 'mermaid']).default('dot'))
    .option('--json', 'print the result as JSON');

  command(
    'completion',
    "print a shell's completion script",
    [
      'completion bash >/etc/bash_completion.d/warrenctl',
      'completion zsh >"$fpath[1]/_warrenctl"',
      'completion fish >~/.config/fish/completions/warrenctl.fish',
    ],
    () => import('./commands/completion.ts'),
  ).addArgument(new Argument('<shell>', 'the shell').choices(['bash', 'zsh', 'fish']));

  program
    .command('complete [word...]', { hidden: true })
    .action(async (words: string[]) => finish(await (await import('./commands/complete.ts')).run(words, program)));

  return program;
}
