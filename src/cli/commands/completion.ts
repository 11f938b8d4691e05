// Answers the scripts in templates/completion/ from the program's own declarations, so they never fall behind it.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Command, Option } from 'commander';
import { COMPONENT_NAMES } from '../../config/components.ts';
import { PLATFORM_NAMES } from '../../host/platforms.ts';
import { packageRoot } from '../../package.ts';
import { ROTATION_KINDS } from '../../engine/lifecycle/rotation-kinds.ts';
import { print } from '../style.ts';

/** Words, each perhaps with a tab and its meaning. The shell completes paths itself. */
type Candidates = readonly string[] | ':files' | ':folders';

/** How far the words before the cursor have come. */
interface Position {
  command: Command;
  operands: string[];
  configs: string[];
  /** The option whose value comes next. */
  awaiting?: Option;
}

function follow(program: Command, words: string[]): Position {
  const position: Position = { command: program, operands: [], configs: [] };
  for (const word of words) {
    const { command, awaiting } = position;
    if (awaiting) {
      if (awaiting.long === '--config') position.configs.push(word);
      position.awaiting = undefined;
    } else if (word.startsWith('-')) {
      position.awaiting = command.options.find(({ long, short, required }) => required && [long, short].includes(word));
    } else {
      const below = command.commands.find((each) => each.name() === word);
      if (below) position.command = below;
      else position.operands.push(word);
    }
  }
  return position;
}

/** The values that a placeholder, such as `file` in `--junit <file>`, stands for. */
async function valuesOf(placeholder: string, { configs }: Position): Promise<Candidates> {
  if (placeholder === 'file') return ':files';
  if (placeholder === 'dir') return ':folders';
  if (placeholder === 'component') return COMPONENT_NAMES;
  if (placeholder === 'what') return [...ROTATION_KINDS, 'all'];
  if (placeholder === 'platform') return PLATFORM_NAMES;
  if (placeholder !== 'host') return [];
  const { load } = await import('../../project/project.ts');
  const project = await load(configs.length > 0 ? configs : undefined).catch(() => undefined);
  return Object.keys(project?.config.hosts ?? {});
}

async function candidates(position: Position, typed: string): Promise<Candidates> {
  const { command, operands, awaiting } = position;
  const help = command.createHelp();
  if (awaiting) {
    const placeholder = /<(.*)>/.exec(awaiting.flags)?.[1] ?? '';
    return awaiting.argChoices ?? valuesOf(placeholder === 'name' ? awaiting.name() : placeholder, position);
  }
  if (!typed.startsWith('-')) {
    const last = command.registeredArguments.at(-1);
    const argument = command.registeredArguments[operands.length] ?? (last?.variadic ? last : undefined);
    const values = argument && (argument.argChoices ?? (await valuesOf(argument.name(), position)));
    if (values) return typeof values === 'string' ? values : values.filter((value) => !operands.includes(value));
    const commands = help.visibleCommands(command);
    if (commands.length > 0) return commands.map((each) => `${each.name()}\t${each.description()}`);
  }
  return help.visibleOptions(command).map(({ long, description }) => `${long}\t${description}`);
}

export const commands = {
  async completion([shell]: string[]): Promise<number> {
    process.stdout.write(readFileSync(join(packageRoot, 'templates/completion', `warrenctl.${shell}`)));
    return 0;
  },

  /** `words` is the command line after `warrenctl`, up to the word under the cursor, which may be empty. */
  async complete(words: string[], _: object, program: Command): Promise<number> {
    const split = words.flatMap((word) => /^(--[^=]+)=(.*)$/.exec(word)?.slice(1) ?? word);
    const typed = split.pop() ?? '';
    const flag = /^--[^=]+=/.exec(words.at(-1) ?? '')?.[0] ?? '';
    const found = await candidates(follow(program, split), typed);
    if (typeof found === 'string') print(found);
    else for (const line of found.filter((each) => each.startsWith(typed))) print(flag + line);
    return 0;
  },
};
