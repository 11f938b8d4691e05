// Notes a run that changes something on every server. Files need no quorum, so a run during an outage is noted too.
import { randomBytes } from 'node:crypto';
import { dirname } from 'node:path';
import { isServer } from '../../components/agent/roster.ts';
import { call } from '../../engine/compile.ts';
import { redact } from '../../engine/redact.ts';
import type { Change } from '../../engine/resources.ts';
import { Run } from '../../engine/run.ts';
import type { CheckResult } from '../../engine/verify.ts';
import { messageOf } from '../../errors.ts';
import { finish } from '../../host/child.ts';
import { joinParts } from '../../host/library.ts';
import type { Project } from '../../project/project.ts';
import { CLUSTER_ID, whoRuns } from '../../state/generation.ts';

/** How many runs a server keeps, and how much of each. That is 20 MB at most. */
export const MOST_RUNS = 500;
const MOST_CHANGES = 100;
const MOST_CHARACTERS = 100;

/** A run that changed something, or tried to. */
export interface PastRun {
  id: string;
  /** When it began to change things, in ISO 8601. */
  time: string;
  /** The user and the machine that it ran as and on. */
  who: string;
  command: string;
  /** The git commit of the configuration. It ends in `-dirty` where a file of that had uncommitted edits. */
  commit?: string;
  /** The first hundred, without diffs. Unless it succeeded, those that it had planned. */
  changes: Pick<Change, 'target' | 'action' | 'kind' | 'name'>[];
  changeCount: number;
  /** One that is `unfinished` was killed, or still runs. */
  outcome: 'succeeded' | 'checks failed' | 'failed' | 'unfinished';
  /** The first line of its error. */
  error?: string;
}

async function commitOf({ files = [] }: Project): Promise<string | undefined> {
  if (!files[0]) return undefined;
  const git = async (...args: string[]): Promise<string> =>
    (await finish(['git', '--no-optional-locks', '-C', dirname(files[0] ?? ''), ...args], 10)).stdout.trim();
  const [commit, ...edits] = await Promise.all([
    git('rev-parse', '--verify', '--quiet', 'HEAD'),
    ...files.map((file) => git('status', '--porcelain', '--', file)),
  ]);
  return commit ? commit + (edits.some(Boolean) ? '-dirty' : '') : undefined;
}

export function historyScript(run: Run, ...line: [string, ...string[]]): string {
  return `${joinParts(run.stack.render, 'host', ['history'])}\n${call(...line)}`;
}

export class Journal {
  private readonly run: Run;
  private readonly project: Project;
  private readonly command: string;
  private entry: PastRun | undefined;

  constructor(run: Run, project: Project, command: string) {
    [this.run, this.project, this.command] = [run, project, command];
  }

  /** Comes before the first change, so that a run which is killed is there too. */
  async begin(changes: Change[]): Promise<void> {
    if (!changes.some(({ action }) => action !== 'keep')) return;
    const time = new Date().toISOString();
    this.entry = {
      id: `${time.replace(/[-:.]/g, '')}-${randomBytes(3).toString('hex')}`,
      time,
      who: whoRuns(),
      command: this.command,
      commit: await commitOf(this.project),
      ...this.inShort(changes),
      outcome: 'unfinished',
    };
    await this.write(this.entry);
  }

  /** `result` is the operation's. Where it lists the changes that were made, they replace those that were planned. */
  async succeed(result: unknown): Promise<void> {
    const { changes, checks = [] } = Object(result) as { changes?: Change[]; checks?: CheckResult[] };
    const outcome = checks.some(({ status }) => status === 'failed') ? 'checks failed' : 'succeeded';
    if (this.entry) await this.write({ ...this.entry, ...(changes && this.inShort(changes)), outcome });
  }

  async fail(error: unknown): Promise<void> {
    const [line = ''] = redact(this.run.state, messageOf(error)).split('\n');
    if (this.entry) await this.write({ ...this.entry, outcome: 'failed', error: line.slice(0, 3 * MOST_CHARACTERS) });
  }

  private inShort(all: Change[]): Pick<PastRun, 'changes' | 'changeCount'> {
    const made = all.filter(({ action }) => action !== 'keep');
    const changes = made
      .slice(0, MOST_CHANGES)
      .map(({ target, action, kind, name }) => ({ target, action, kind, name: name.slice(0, MOST_CHARACTERS) }));
    return { changes, changeCount: made.length };
  }

  /** One server is enough, and none is no reason to stop a mend. */
  private async write(entry: PastRun): Promise<void> {
    const { run } = this;
    const cluster = run.state.get(CLUSTER_ID);
    const servers = (run.options.local ? run.stack.hosts.filter(isServer) : run.stack.servers).filter(
      ({ name }) => !run.unreachable.has(name),
    );
    if (!cluster || servers.length === 0) return;
    const script = historyScript(run, 'note_run', cluster, entry.id, JSON.stringify(entry), String(MOST_RUNS));
    const written = await Promise.allSettled(servers.map(({ name }) => run.sh(name, script, { seconds: 20 })));
    if (written.every(({ status }) => status === 'rejected'))
      run.progress.note('No server took this run into its history');
  }
}
