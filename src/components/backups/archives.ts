// What the servers hold, and how their last run went.
import { call } from '../../engine/compile.ts';
import type { Check } from '../../engine/component.ts';
import type { KeptArchive } from '../../engine/lifecycle/parts.ts';
import type { ApiResource } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import type { Member } from '../../engine/stack.ts';
import { Failure, Unavailable } from '../../errors.ts';
import { joinParts } from '../../host/library.ts';
import { isServer } from '../agent/roster.ts';
import { BACKUPS } from './names.ts';

const ARCHIVE = /^archive (\d+) (\S*\/([\w-]+-(\d{4})(\d\d)(\d\dT\d\d)(\d\d)(\d\dZ)-[\w-]+\.backup\.age))$/gm;
const RUN_SECONDS = 6 * 3600;

interface Holdings {
  archives: KeptArchive[];
  /** What the last run said, if it failed. */
  failure: string;
  /** The program, its recipients or its credentials are newer than the last archive. */
  isUntried: boolean;
  hasTimer: boolean;
}

async function holdingsOf(run: Run, host: string): Promise<Holdings> {
  const { folder, settings, program, service } = BACKUPS;
  const connection = await run.connection(host);
  const timer = connection.facts.init === 'systemd' ? `${service}.timer` : service;
  const output = await connection.run(
    `${joinParts(run.stack.render, 'backups', ['holdings'])}\n${call('print_holdings', folder, timer, program, settings)}`,
  );
  return {
    archives: [...output.matchAll(ARCHIVE)].map(([, bytes, path = '', name = '', ...time]) => ({
      host,
      name,
      path,
      bytes: Number(bytes),
      created: `${time.slice(0, 3).join('-')}:${time.slice(3).join(':')}`,
    })),
    failure: [...output.matchAll(/^failure (.*)$/gm)].map(([, line]) => line).join(' '),
    isUntried: /^untried$/m.test(output),
    hasTimer: /^timer$/m.test(output),
  };
}

/** Newest first. */
export async function keptArchives(run: Run): Promise<KeptArchive[]> {
  const all = await run.onEach(run.stack.hosts.filter(isServer), ({ name }) => holdingsOf(run, name));
  return all.flatMap(({ archives }) => archives).sort((a, b) => b.created.localeCompare(a.created));
}

function faultIn({ archives, failure }: Holdings, every: number): string | undefined {
  if (failure) return `failed: ${failure.replace(/\.$/, '')}`;
  const newest = archives
    .map(({ created }) => created)
    .sort()
    .at(-1);
  if (!newest) return 'never made';
  return Date.now() - Date.parse(newest) > (2 * every + 600) * 1000 ? `made at ${newest}` : undefined;
}

/** A backup is tried now, with somebody watching, and not first at night. */
export function freshArchive({ name }: Member, every: number): ApiResource {
  return {
    kind: 'archive on',
    name,
    async observe(run) {
      const holdings = await holdingsOf(run, name);
      if (!faultIn(holdings, every) && !holdings.isUntried) return undefined;
      async function perform(): Promise<void> {
        const line = `${call(BACKUPS.program, 'now')} 9>&-`;
        const { exitCode, stderr } = await (await run.connection(name)).attempt(line, { seconds: RUN_SECONDS });
        if (exitCode === 0) return;
        const message = `The backup on ${name} failed: ${stderr.trim()}`;
        // A snapshot may have met an election. With 3 there is an archive, and each further one would push an old one out.
        throw new (exitCode === 3 ? Failure : Unavailable)(
          message,
          'Fix what it names, then run `warrenctl apply backups`.',
        );
      }
      return { action: 'create', perform };
    },
  };
}

export function recentCheck({ name }: Member, every: number): Check {
  return {
    id: 'backups.recent',
    subject: name,
    should: 'its last archive should be recent, with a timer for the next,',
    async probe(run) {
      const holdings = await holdingsOf(run, name);
      const was = faultIn(holdings, every) ?? (holdings.hasTimer ? undefined : 'without a timer');
      return was ? { was, cure: 'Fix any cause that is named, then run `warrenctl apply backups`.' } : undefined;
    },
  };
}
