import { UsageFailure } from '../errors.ts';

export type Path = readonly (string | number)[];

/** Where something stands in a file. Empty for a configuration built in memory. */
export interface Place {
  file?: string;
  line?: number;
  column?: number;
}

export interface Fault extends Place {
  /** Such as `hosts.node1.roles[0]`. Empty when the fault is in the file as a whole. */
  key: string;
  /** Continues the key into a sentence. */
  message: string;
}

/** A fault that has not been given its place yet. */
export interface Problem {
  path: Path;
  message: string;
}

const MOST_SHOWN = 100;

/** Everything that is wrong with a configuration. */
export class ConfigFailure extends UsageFailure {
  readonly faults: Fault[];

  constructor(faults: Fault[]) {
    const lines = faults.slice(0, MOST_SHOWN).map(formatFault);
    if (faults.length > MOST_SHOWN) lines.push(`and ${faults.length - MOST_SHOWN} more`);
    const count = faults.length === 1 ? 'a fault' : `${faults.length} faults`;
    super([`The configuration has ${count}:`, ...lines].join('\n  '));
    this.faults = faults;
  }
}

/** For a fault after which nothing more can be read. */
export function refuse(place: Place, path: Path, message: string): never {
  throw new ConfigFailure([{ ...place, key: keyOf(path), message }]);
}

/** One line in the form that editors jump to. */
function formatFault({ file, line, column, key, message }: Fault): string {
  const place = [file, line, column].filter((part) => part !== undefined).join(':');
  return `${place && `${place}: `}${key && `${key} `}${message}`;
}

/** A path as it is written in messages. */
export function keyOf(path: Path): string {
  return path
    .map((step) => (typeof step === 'number' ? `[${step}]` : `.${/^[\w-]{1,63}$/.test(step) ? step : quote(step)}`))
    .join('')
    .replace(/^\./, '');
}

/** The user's text made fit for a message: short, with invisible characters spelled out. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 60 ? `${text.slice(0, 60)}...` : text).replace(
    /(?! )[\p{C}\p{Z}]/gu,
    (character) => `\\u${character.codePointAt(0)?.toString(16).padStart(4, '0')}`,
  );
}
