import { ownClusters, standings } from '../engine/quorum.ts';
import type { Run } from '../engine/run.ts';
import { type Host, selectHosts } from '../engine/stack.ts';
import { bootKey, rebootHost, type RebootSettings } from '../reboot/host.ts';
import { type Confirm, confirmed } from './operations.ts';
import type { Project } from './project.ts';
import { type Scope, withRun } from './session.ts';

export interface RebootOptions extends RebootSettings, Pick<Scope, 'hosts' | 'progress'> {
  confirm?: Confirm;
}

export interface RebootResult {
  rebooted: string[];
  /** The hosts that needed no reboot. */
  skipped: string[];
  /** It went on with an earlier run. */
  resumed: boolean;
}

/** The hosts whose turn is still to come, with spaces between. */
const REMAINING = 'public/reboot/remaining';

/** One that is half done comes first, then those without a vote, and the leaders last. */
async function inOrder(run: Run, names: string[]): Promise<Host[]> {
  const all = await Promise.all(ownClusters(run).map(({ cluster }) => standings(run, cluster)));
  const rank = ({ name, roles }: Host): number => {
    if (run.state.get(bootKey(name))) return -1;
    return Number(roles.includes('server')) + all.filter((now) => now.get(name) === 'leader').length;
  };
  return run.stack.hosts
    .filter((host) => names.includes(host.name) || rank(host) < 0)
    .sort((a, b) => rank(a) - rank(b));
}

/** Reboots hosts one at a time, each once the cluster can spare it. Without `hosts`, it goes on with a run that was stopped. */
export function reboot(
  project: Project,
  { hosts, progress, confirm, ...settings }: RebootOptions = {},
): Promise<RebootResult> {
  return withRun(project, { progress }, { saves: true, locks: true }, async (run) => {
    const earlier = hosts ? undefined : run.state.get(REMAINING)?.split(' ');
    const names = earlier ?? selectHosts(run.config, hosts);
    const queue = await inOrder(run, names);
    if (earlier) run.progress.note('Going on with the reboots that were stopped');
    const notes = [settings.command !== undefined && 'after the command', settings.ifNeeded && 'if it needs it'];
    const note = notes.filter(Boolean).join(', ') || undefined;
    await confirmed(
      queue.map(({ name }) => ({ target: name, action: 'reboot', kind: 'host', name, note })),
      confirm,
    );
    const result: RebootResult = { rebooted: [], skipped: [], resumed: earlier !== undefined };
    for (const [index, host] of queue.entries()) {
      run.state.set(
        REMAINING,
        queue
          .slice(index)
          .map(({ name }) => name)
          .join(' '),
      );
      await run.state.save();
      const wasRebooted = await rebootHost(run, host, settings).finally(() => run.progress.idle(host.name));
      result[wasRebooted ? 'rebooted' : 'skipped'].push(host.name);
      run.progress.note(`${host.name}: ${wasRebooted ? 'rebooted' : 'needs no reboot'}`);
    }
    run.state.delete(REMAINING);
    await run.state.save();
    return result;
  });
}
