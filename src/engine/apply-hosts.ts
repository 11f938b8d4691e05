import { ifAvailable } from '../async.ts';
import { Failure } from '../errors.ts';
import { type Batch, buildBatch, parseReport, parseReports } from './batch.ts';
import { call } from './compile.ts';
import type { HostPhase } from './component.ts';
import { observeBatches } from './observe.ts';
import { Obstructed } from './obstacles.ts';
import { during } from './progress.ts';
import { spareHost } from './quorum.ts';
import type { Change } from './resources.ts';
import { inWaves } from './rollout-rules.ts';
import type { Run } from './run.ts';
import type { Host } from './stack.ts';
import { type Due, dueIn, type Step } from './step.ts';
import { bringPrograms, takeProgram } from './supply/programs.ts';

/** Long enough for a slow package mirror, and for the waits inside a batch, each of which has a limit of its own. */
export function batchSeconds(run: Run): number {
  return Math.max(1200, 10 * run.secondsFor('usual'));
}

interface Work {
  host: Host;
  batch: Batch;
  expected: Change[];
  /** The programs that have been brought to the host for it. */
  programs: Due[];
}

/** The plan holds, unless earlier phases have since mended the host, or made or changed a secret that this batch carries. */
async function expectedOf(run: Run, step: Step, host: Host, batch: Batch): Promise<Change[]> {
  const [missing] = [...batch.files].find(([, { content }]) => content === undefined) ?? [];
  if (missing)
    throw new Failure(
      `${host.name}: the content of ${missing} has not been made yet.`,
      'Run `warrenctl apply` for all components.',
    );
  if (!run.disturbed.has(host.name) && batch.script === step.batches.get(host.name)?.script)
    return step.changes.filter(({ target }) => target === host.name);
  const { changes, obstacles } = await observeBatches(run, host.name, [batch]);
  if (obstacles.length > 0) throw new Obstructed(obstacles, false);
  return changes[0] ?? [];
}

async function change(
  run: Run,
  { title, isSlow }: HostPhase,
  { host, batch, expected, programs }: Work,
): Promise<Change[]> {
  const connection = await run.connection(host.name);
  const show = (text: string): void => run.progress.step(host.name, `${title}: ${text}`);

  const script = [...programs.map(takeProgram), batch.script].join('\n');
  const output = await connection[isSlow && run.isFirstInstall ? 'runBeside' : 'run'](script, {
    seconds: batchSeconds(run),
    onLine(line) {
      const report = parseReport(host.name, line);
      if (report) show(`${report.action} ${report.kind} ${report.name}`);
      else if (line.startsWith('waiting for ')) show(line);
    },
  });
  const noted = (made: Change): Change | undefined =>
    expected.find(({ name, kind }) => kind === 'binary' && name === made.name);
  return parseReports(host.name, output).map((made) => noted(made) ?? made);
}

/** The services in use that the work would restart or reload. */
function disturbed({ expected }: Work): Change[] {
  return expected.filter(({ kind, action }) => kind === 'service' && (action === 'restart' || action === 'reload'));
}

async function roll(run: Run, step: Step, phase: HostPhase, work: Work): Promise<Change[]> {
  const { host } = work;
  const restarts = disturbed(work).flatMap(({ action, name }) => (action === 'restart' ? [name] : []));
  const rejoin = restarts.length > 0 ? await spareHost(run, host, restarts) : undefined;
  try {
    const changes = await change(run, phase, work);
    try {
      run.progress.step(host.name, `${phase.title}: waiting until it serves again`);
      await rejoin?.();
      return changes;
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      const names = disturbed(work).map(({ name }) => name);
      const isOneWay = work.expected.some(({ irreversible }) => irreversible);
      const undo = names.flatMap((name) => [
        call('service_log', name),
        isOneWay ? '' : call('put_back', name, 'restart'),
      ]);
      const outcome = isOneWay
        ? 'Its new version stays, since it may have migrated the data.'
        : 'Its previous files are back.';
      const script = [call('component', step.component.name), ...undo].join('\n');
      const log = await run.sh(host.name, script, { seconds: batchSeconds(run) });
      throw new Failure(`${host.name}: ${error.message} ${outcome} Its last log lines:\n${log.trimEnd()}`, error.cure);
    }
  } catch (error) {
    // The service was restarted on its previous files, and may need help to serve again: Vault must be unsealed.
    await rejoin?.().catch(() => {});
    throw error;
  }
}

/**
 * Changes the hosts of one phase: all at once where nothing is disturbed, else as the phase's rollout says.
 * `brought` are the programs that wait on them already.
 */
export async function applyHosts(run: Run, step: Step, phase: HostPhase, brought: Due[]): Promise<Change[]> {
  const all = await run.onEach(phase.hosts, async (host): Promise<Work> => {
    const batch = await buildBatch(run, step.component, phase.resources(host));
    const expected = await expectedOf(run, step, host, batch);
    return { host, batch, expected, programs: dueIn(step.component, host, batch, expected) };
  });
  const due = all.filter(({ expected }) => expected.length > 0);
  await run.state.save();
  run.hasChanged ||= due.length > 0;
  const isMissing = ({ host }: Due): boolean => !brought.some((each) => each.host.name === host.name);
  await bringPrograms(run, due.flatMap(({ programs }) => programs).filter(isMissing));
  const rolling = phase.rollout ? due.filter((work) => disturbed(work).length > 0) : [];
  const atOnce = due.filter((work) => !rolling.includes(work));
  const done = await run.onEach(atOnce, (work) =>
    during(run.progress, work.host.name, phase.title, () => change(run, phase, work)),
  );
  const hosts = rolling.map(({ host }) => host);
  const order = (hosts.length > 0 && (await phase.rollout?.order?.(run, hosts))) || hosts;
  const ordered = rolling.toSorted((a, b) => order.indexOf(a.host) - order.indexOf(b.host));
  const brokers =
    phase.rollout?.inBatches && rolling.length > 2 ? await ifAvailable(run.brokers.hosts(run)) : undefined;
  // Where the brokers' hosts are unknown, any host may hold a quorum.
  const holdsQuorum = ({ host }: Work): boolean =>
    host.roles.includes('server') || (brokers?.includes(host.name) ?? true);
  for (const wave of inWaves(ordered, holdsQuorum)) {
    const rolled = await run.onEach(wave, (work) =>
      during(run.progress, work.host.name, phase.title, () => roll(run, step, phase, work)),
    );
    done.push(...rolled);
  }
  return done.flat();
}
