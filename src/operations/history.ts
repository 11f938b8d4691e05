import { hostsWith } from '../config/rule.ts';
import { UsageFailure } from '../errors.ts';
import type { Project } from '../project/project.ts';
import { type ClusterScope, withRun } from './session/index.ts';
import { historyScript, MOST_RUNS, type PastRun } from './session/journal.ts';

export interface HistoryOptions extends ClusterScope {
  /** How many of the newest runs. By default all that the servers keep. */
  limit?: number;
}

/** A file that a full disk has cut short is no run. */
function runsIn(output: string): PastRun[] {
  return output.split('\n').flatMap((line) => {
    try {
      return [JSON.parse(line) as PastRun];
    } catch {
      return [];
    }
  });
}

/** The runs that changed something, newest first. It needs no keys and no service, and one server is enough. */
export function history(
  project: Project,
  { limit = MOST_RUNS, progress, timeout }: HistoryOptions = {},
): Promise<{ runs: PastRun[]; problems: string[] }> {
  const hosts = hostsWith(project.config, 'server');
  if (hosts.length === 0)
    throw new UsageFailure('The history is kept on the servers, and this configuration has none.');
  if (!Number.isInteger(limit) || limit < 1) throw new UsageFailure('The limit should be a whole number, 1 or more.');
  const manner = { lenient: true, removing: true, takesAnyState: true };
  return withRun(project, { progress, timeout, hosts }, manner, async (run) => {
    const away = [...run.unreachable.values()];
    if (away[0] && run.stack.hosts.length === 0) throw away[0];
    const script = historyScript(run, 'print_runs', String(Math.min(limit, MOST_RUNS)));
    const all = (await run.onEach(run.stack.hosts, async ({ name }) => runsIn(await run.sh(name, script)))).flat();
    // A server that left during a run knows only of its beginning.
    const inOrder = [
      ...all.filter(({ outcome }) => outcome === 'unfinished'),
      ...all.filter(({ outcome }) => outcome !== 'unfinished'),
    ];
    const runs = [...new Map(inOrder.map((each) => [each.id, each])).values()].sort((a, b) => b.id.localeCompare(a.id));
    return { runs: runs.slice(0, limit), problems: away.map(({ message }) => message) };
  });
}
