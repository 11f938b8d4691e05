import { readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { Argument, Command, Option } from 'commander';
import { COMPONENT_NAMES } from '../config/components.ts';
import { packageRoot } from '../package.ts';
import { ROTATION_KINDS } from '../engine/lifecycle/rotation-kinds.ts';

const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

const repeatable = (flags: string, description: string): Option => new Option(flags, description).argParser(collect);

const AS_JSON = new Option('--json', 'print the result as JSON');
const HOST = repeatable('--host <name>', 'only this host; repeatable');
const YES = new Option('-y, --yes', 'do not ask before changing');
const DRY_RUN = new Option('--dry-run', 'show the changes, and make none');
const FORCE_VERSION = new Option('--force-version', 'allow a downgrade, or a step that the publisher forbids');
const ADOPT_STATE = new Option('--adopt-state', "use an older state, if the cluster's latest is lost");
const TIMEOUT = new Option('--timeout <duration>', 'how long any one wait may take, such as 10m');
const WITH_CONFIG = [
  repeatable('-c, --config <file>', 'configuration file; later ones override (default: warren.yaml)'),
  AS_JSON,
  new Option('-v, --verbose', 'show every step and every check'),
];
const accessFile = (): Option =>
  new Option('--access <file>', 'log in with this file, and need no state (or WARREN_ACCESS)').conflicts([
    'config',
    'local',
  ]);
const AS_GUEST = [accessFile(), new Option('--via <login>', 'with --access: reach the hosts through this SSH login')];
// So that the command can say what it needs instead.
const NO_GUEST = accessFile().hideHelp();
const ON_SOME_HOSTS = [
  HOST,
  new Option('--local', 'work on this machine, without SSH'),
  new Option('--platform <name>', 'such as ubuntu-24.04; stands in for facts offline'),
];

/** What a file in commands/ has: by its name, what each of its commands does. It gives the exit code. */
type Commands = Record<string, (operands: string[], options: never, program: Command) => Promise<number>>;

// Each file is loaded only when one of its commands runs, which keeps `--help` quick.
type Loader = () => Promise<{ commands: Commands }>;
const init: Loader = () => import('./commands/init.ts');
const validate: Loader = () => import('./commands/validate.ts');
const graph: Loader = () => import('./commands/graph.ts');
const render: Loader = () => import('./commands/render.ts');
const apply: Loader = () => import('./commands/apply.ts');
const look: Loader = () => import('./commands/look.ts');
const secrets: Loader = () => import('./commands/secrets.ts');
const hosts: Loader = () => import('./commands/hosts.ts');
const access: Loader = () => import('./commands/access.ts');
const tunnel: Loader = () => import('./commands/tunnel.ts');
const queues: Loader = () => import('./commands/queues.ts');
const history: Loader = () => import('./commands/history.ts');
const backup: Loader = () => import('./commands/backup.ts');
const completion: Loader = () => import('./commands/completion.ts');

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

  const running = (load: Loader) =>
    async function (this: Command): Promise<void> {
      const run = (await load()).commands[this.name()];
      if (!run) throw new Error(`nothing runs ${this.name()}`);
      finish(await run(this.args, this.opts() as never, program));
    };

  type Declare = (load: Loader, usage: string, does: string, examples: string[], parent?: Command) => Command;

  function taking(...options: Option[]): Declare {
    return (load, usage, does, examples, parent = program) => {
      const declared = parent.command(usage).description(does).action(running(load));
      for (const option of options) declared.addOption(option);
      return declared.addHelpText('after', ['\nExamples:', ...examples].join('\n  warrenctl '));
    };
  }
  const plain = taking();
  const offline = taking(...WITH_CONFIG, ...ON_SOME_HOSTS);
  const common = taking(...WITH_CONFIG, ...ON_SOME_HOSTS, TIMEOUT, NO_GUEST);
  const looking = taking(...WITH_CONFIG, ...ON_SOME_HOSTS, TIMEOUT, ...AS_GUEST);
  const visiting = taking(...WITH_CONFIG, TIMEOUT, ...AS_GUEST);
  // These connect to the whole cluster, and so take no --local.
  const clusterWide = taking(...WITH_CONFIG, TIMEOUT, NO_GUEST);

  const unsealing = new Option('--unseal <how>', 'who unseals Vault after a restart: you, or its servers');
  plain(init, 'init', 'write a short, commented warren.yaml', [
    'init',
    'init --yes --name shop --user ops --host db1=192.0.2.11',
  ])
    .option('-c, --config <file>', 'the file to write (default: warren.yaml)', collect)
    .option('--name <name>', "the cluster's name")
    .option('--host <[name=]address>', 'a host; repeatable', collect)
    .option('--ssh-config <file>', 'take the hosts from this file, such as the output of `vagrant ssh-config`')
    .option('--user <user>', 'the user that SSH logs in as')
    .option('--domain <domain>', 'the domain that the CA issues under')
    .addOption(unsealing.choices(['manual', 'automatic']))
    .option('--platform <name>', "the hosts' platform, for offline commands")
    .option('-y, --yes', 'ask nothing, and take the defaults')
    .addOption(AS_JSON);

  offline(validate, 'validate', 'report every error in the configuration', [
    'validate',
    'validate -c warren.yaml -c staging.yaml',
  ]);

  offline(render, 'render [component...]', 'write the generated files, offline', [
    'render --out build',
    'render consul --host node1',
    'render dns --platform ubuntu-24.04 --script',
    'render monitoring --out .',
  ])
    .option('--out <dir>', 'write the files below this folder')
    .option('--script', 'one sh script for each host, in place of the files')
    .option('--image', 'with --script: install and enable, but start nothing and name no machine');

  common(apply, 'plan [component...]', 'show what apply would change', [
    'plan',
    'plan consul dns --check',
    'plan --out shop.plan',
  ])
    .option('--out <file>', 'also save the plan, for `apply --plan`')
    .option('--check', 'exit with 3 if anything would change')
    .addOption(FORCE_VERSION)
    .addOption(ADOPT_STATE);

  common(apply, 'apply [component...]', 'plan, confirm, change and verify', [
    'apply',
    'apply dns --local --yes',
    'apply --plan shop.plan',
  ])
    .addOption(YES)
    .addOption(new Option('--plan <file>', 'make exactly the changes of this saved plan, or none').conflicts('dryRun'))
    .option('--dry-run', 'the same as plan')
    .option('--no-verify', 'leave out the checks')
    .addOption(FORCE_VERSION)
    .addOption(ADOPT_STATE);

  common(apply, 'verify [component...]', 'test the running cluster', [
    'verify',
    'verify dns --host edge1',
    'verify --junit checks.xml',
  ]).option('--junit <file>', 'also write the checks as JUnit XML');

  looking(look, 'status [component...]', 'show what runs where, in one table', ['status', 'status vault --json']);

  visiting(queues, 'queues', "show each queue's backlog, the worst first", [
    'queues',
    'queues --watch --limit 10',
    'queues --json',
  ])
    .option('--watch', 'go on showing them')
    .option('--limit <count>', 'only so many of the worst');

  common(look, 'logs <component>', "merge a component's logs from all hosts", [
    'logs vault',
    'logs rabbitmq --since 15m',
    'logs nomad --host node2 --follow',
  ])
    .option('-f, --follow', 'go on printing new lines')
    .option('--since <time>', 'such as 15m or "2027-01-31 14:00" (default: 100 lines)');

  clusterWide(history, 'history', 'list who changed what, and when', ['history', 'history --limit 1 --verbose']).option(
    '--limit <count>',
    'how many of the newest runs',
    '20',
  );

  common(secrets, 'unseal', 'unseal Vault after a restart', ['unseal', 'unseal --host node2']).addOption(ADOPT_STATE);

  looking(look, 'env [component...]', 'print exports for consul, vault and nomad', ['env', 'env vault --host node2']);

  visiting(tunnel, 'tunnel [command...]', 'bring the web pages and the APIs to this machine', [
    'tunnel',
    'tunnel --access me.access --port nomad=14646',
    'tunnel -- nomad job run web.hcl',
  ]).option('--port <name=port>', 'for consul, vault, nomad, rabbitmq or amqps; repeatable', collect);

  const people = program.command('access').description('give people and pipelines a login, or end it');
  clusterWide(
    access,
    'issue <name>',
    'write a file with which that name logs in',
    ['access issue support --out support.access'],
    people,
  ).requiredOption('--out <file>', 'the file to write');
  clusterWide(access, 'list', 'show who has access, and until when', ['access list'], people);
  clusterWide(access, 'revoke <name>', "end that name's files and logins at once", ['access revoke support'], people);

  common(hosts, 'destroy [component...]', 'uninstall, and keep the data unless --purge', [
    'destroy dns',
    'destroy --purge',
  ])
    .addOption(YES)
    .option('--purge', 'remove data too, which cannot be undone')
    .option('--unchecked', 'with --purge: also a service that cannot be looked into');

  common(secrets, 'credentials [application]', "write an application's files, or give the management login", [
    'credentials',
    'credentials orders',
    'credentials orders --out /run/orders',
    'credentials orders --nomad',
    'credentials orders --agent',
    'credentials --job web',
    'credentials monitoring',
  ])
    .option('--out <dir>', 'the folder to write (default: credentials/<application>)')
    .option('--nomad', 'print the blocks that give a Nomad job the same files')
    .addOption(new Option('--agent', 'write a Vault Agent that keeps those files fresh').conflicts('nomad'))
    .addOption(
      new Option('--job <name>', 'print all the blocks that a job in `jobs` needs').conflicts([
        'nomad',
        'agent',
        'out',
      ]),
    );

  common(secrets, 'rotate [what...]', 'replace passwords, keys, tokens and CAs, with no outage', [
    'rotate',
    'rotate gossip tokens',
    'rotate all --pause',
  ])
    .addOption(YES)
    .option('--application <name>', "with passwords: only this application's; repeatable", collect)
    .option('--pause', 'stop while old and new both work; run again to finish')
    .addHelpText(
      'after',
      `\nWhat: all, or any of\n  ${ROTATION_KINDS.slice(0, 4).join(', ')},\n  ${ROTATION_KINDS.slice(4).join(', ')}\nThe default is admin, the RabbitMQ administrator's password.`,
    );

  clusterWide(hosts, 'remove <host>', 'take a host out of the cluster, also a dead one', [
    'remove node4',
    'remove node4 --purge',
  ])
    .addOption(YES)
    .addOption(DRY_RUN)
    .option('--purge', "remove that host's data too");

  clusterWide(hosts, 'reboot', 'reboot the hosts one at a time, with no outage', [
    'reboot',
    'reboot --host node2',
    "reboot --if-needed --run 'apt-get update && apt-get -y upgrade'",
  ])
    .addOption(HOST)
    .addOption(YES)
    .option('--run <command>', 'first run this on each host, as root')
    .option('--if-needed', 'pass over hosts that need no reboot');

  clusterWide(hosts, 'restart <component>', 'restart it host by host, with no outage', [
    'restart nomad',
    'restart rabbitmq --host node2',
  ])
    .addOption(HOST)
    .addOption(YES);

  clusterWide(hosts, 'recover [component...]', 'rebuild a lost quorum from the servers that are left', [
    'recover',
    'recover --gone node2 --gone node3',
  ])
    .addOption(YES)
    .option('--gone <host>', 'this host will never run again; repeatable', collect);

  clusterWide(backup, 'backup [component...]', 'write the snapshots and the state to one encrypted archive', [
    'backup',
    'backup --out shop.age --recipient age1...',
    'backup consul vault',
    'backup --list',
    'backup --fetch',
  ])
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

  clusterWide(backup, 'restore <file>', 'restore a backup on new hosts', [
    'restore shop.age',
    'restore shop.age --resume',
  ])
    .addOption(YES)
    .addOption(DRY_RUN)
    .option('--resume', 'also start shovels, federation, jobs and backups.command');

  clusterWide(backup, 'resume', 'start what a restore has held back', ['resume']).addOption(YES);

  plain(graph, 'graph [component...]', 'print what depends on what', [
    'graph | dot -Tsvg >stack.svg',
    'graph nomad --format mermaid',
  ])
    .addOption(new Option('--format <name>', 'the language').choices(['dot', 'mermaid']).default('dot'))
    .addOption(AS_JSON);

  plain(completion, 'completion', "print a shell's completion script", [
    'completion bash >/etc/bash_completion.d/warrenctl',
    'completion zsh >"$fpath[1]/_warrenctl"',
    'completion fish >~/.config/fish/completions/warrenctl.fish',
  ]).addArgument(new Argument('<shell>', 'the shell').choices(['bash', 'zsh', 'fish']));

  program.command('complete [word...]', { hidden: true }).action(running(completion));

  return program;
}
