// Reads from a log whether a program that does not start blames its data.
import type { Roster } from './roster.ts';

/** What Consul, Vault and Nomad say of data that they cannot read. */
const DAMAGE =
  /invalid database|checksum|corrupt|file size too small|version mismatch|unexpected fault|SIGBUS|log not found|bbolt\.|boltdb\/bolt\.|(load|restore)( any existing)? snapshot|get (last )?log|node ?id|uuid|keyring file|\.restoreState\(|failed to (load|read|decode) .*(state|keyring)/i;
const NOT_THE_DATA = /no space left|permission denied|read-only file|timeout|\[(INFO|DEBUG|WARN)\]|^\s*Node ID:/i;

/** A program that runs logs such errors too, and goes on. Only what has ended it since it last came up counts. */
const CAME_UP = /agent running!|(agent|server) started!|Caught signal|shutdown triggered/i;
const FATAL = /Error starting agent|^(==> )?(Error|Failed)|^panic|^fatal error|^unexpected fault/i;
const START = /^Started \S|^==> Starting \w+ agent/;
const CRASH = /^(panic|fatal error|unexpected fault)/;
const OUTERMOST_CALL = /^(main\.main\(|created by )/;

type Blame = Pick<Roster, 'othersDamage' | 'othersStart'>;

/** What each start since it last came up has logged, from its fatal line on. */
function failuresIn(log: string[]): string[][] {
  const failures: string[][] = [];
  let current: string[] | undefined;
  for (const line of log.slice(log.findLastIndex((each) => CAME_UP.test(each)) + 1)) {
    if (START.test(line)) current = undefined;
    else if (current) current.push(line);
    else if (FATAL.test(line)) failures.push((current = [line]));
  }
  return failures;
}

/** Go prints the goroutine that crashed first. */
function crashedIn(fatal: string[], frame: RegExp | undefined): boolean {
  const [, next] = fatal.flatMap((line, index) => (line.startsWith('goroutine ') ? [index] : []));
  return fatal.slice(0, next).some((line) => frame?.test(line));
}

/** Go prints the innermost call first, so a trace that is still being written does not show which member crashed. */
function isUnfinished(fatal: string[]): boolean {
  return fatal.some((line) => CRASH.test(line)) && !fatal.some((line) => OUTERMOST_CALL.test(line));
}

/** The line, if any, in which its latest failure blames its data. An earlier one may have had a cause that is mended. */
export function damageIn(log: string[], { othersDamage, othersStart }: Blame = {}): string | undefined {
  if (log.slice(-30).some((line) => /no space left/i.test(line))) return undefined;
  const fatal = failuresIn(log).findLast((failure) => !othersStart || !isUnfinished(failure)) ?? [];
  if (fatal.some((line) => FATAL.test(line) && othersDamage?.test(line))) return undefined;
  if (crashedIn(fatal, othersStart)) return undefined;
  return fatal.findLast((line) => DAMAGE.test(line) && !NOT_THE_DATA.test(line))?.trim();
}
