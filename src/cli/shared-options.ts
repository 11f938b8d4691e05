// The options that several commands take.
import { type Command, Option } from 'commander';

export const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

export const config = (): Option =>
  new Option('-c, --config <file>', 'configuration file; later ones override (default: warren.yaml)').argParser(
    collect,
  );
export const forceVersion = (): Option =>
  new Option('--force-version', 'allow a downgrade, or a step that the publisher forbids');
export const adoptState = (): Option =>
  new Option('--adopt-state', "use an older state, if the cluster's latest is lost");
export const hostOption = (): Option => new Option('--host <name>', 'only this host; repeatable').argParser(collect);
export const yes = (): Option => new Option('-y, --yes', 'do not ask before changing');

export const timeout = (): Option => new Option('--timeout <duration>', 'how long any one wait may take, such as 10m');

export function withCommonOptions(command: Command): Command {
  return command
    .addOption(config())
    .addOption(hostOption())
    .option('--local', 'work on this machine, without SSH')
    .option('--platform <name>', 'such as ubuntu-24.04; stands in for facts offline')
    .option('--json', 'print the result as JSON')
    .option('-v, --verbose', 'show every step and every check');
}

/** A command's own file. It is loaded only when the command runs, which keeps `--help` quick. */
export type Loader = () => Promise<{ run(operands: string[], options: never): Promise<number> }>;
