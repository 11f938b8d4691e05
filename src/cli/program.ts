import { readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { Argument, Command, Option } from 'commander';
import { COMPONENT_NAMES } from '../components/names.ts';
import { packageRoot } from '../package.ts';
import { ROTATION_KINDS } from '../rotation/kinds.ts';
import { declareClusterCommands } from './program-cluster.ts';
import { adoptState, collect, forceVersion, type Loader, timeout, withCommonOptions, yes } from './shared-options.ts';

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
  const offline: typeof command = (...declaration) => withCommonOptions(command(...declaration));
  const common: typeof command = (...declaration) => offline(...declaration).addOption(timeout());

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

  declareClusterCommands(command);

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
