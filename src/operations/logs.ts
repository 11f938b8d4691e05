import { setTimeout as sleep } from 'node:timers/promises';
import type { ByComponent, ComponentName } from '../config/components.ts';
import { NOMAD } from '../components/nomad/names.ts';
import { TASK } from '../components/rabbitmq/names.ts';
import { manages } from '../config/rule.ts';
import { redact } from '../engine/redact.ts';
import { Failure, UsageFailure } from '../errors.ts';
import { logReader, type LogSource } from './log-reader.ts';
import type { Project } from '../project/project.ts';
import { type Scope, withRun } from './session/index.ts';

export interface LogLine {
  host: string;
  /** In ISO 8601, by the host's clock. */
  time: string;
  text: string;
}

export interface LogOptions extends Omit<Scope, 'components'> {
  /** Without it, the last 100 lines of each host. */
  since?: Date;
  /** Hears those lines and then each new batch, until `signal` ends it. */
  follow?(lines: LogLine[]): void;
  signal?: AbortSignal;
}

const FOLLOW_SECONDS = 1;

/** Where each component logs, on the hosts that it `requires` something of. */
const SOURCES: ByComponent<LogSource> = {
  consul: { service: 'consul' },
  vault: { service: 'vault' },
  nomad: { service: 'nomad' },
  rabbitmq: { files: `${NOMAD.data}/alloc/*/alloc/logs/${TASK}.std*.[0-9]*` },
};

/** One component's log from all its hosts, by time. `problems` names the hosts that could not be read. */
export function logs(
  project: Project,
  name: ComponentName,
  { since, follow, signal, ...scope }: LogOptions = {},
): Promise<{ lines: LogLine[]; problems: string[] }> {
  const manner = { lenient: true, onlyLooks: true };
  return withRun(project, { ...scope, components: [name] }, manner, async (run, [component]) => {
    const source = SOURCES[name];
    if (!source || !component)
      throw new UsageFailure(`${name} has no log of its own.`, 'Name consul, vault, nomad or rabbitmq.');
    if (!manages(run.config, name) || !manages(run.config, component.livesIn ?? name))
      throw new UsageFailure(`The log of ${name} is on hosts that warrenctl does not run.`);
    const problems = new Map([...run.unreachable].map(([host, { message }]) => [host, message]));
    const readers = run.stack.hosts
      .filter((host) => component.requires?.(run.stack, host))
      .map((host) => ({ host: host.name, read: logReader(run, host, source, since?.getTime()) }));

    async function readAll(): Promise<LogLine[]> {
      const found = await run.onEach(readers, async ({ host, read }) => {
        try {
          const entries = await read();
          problems.delete(host);
          return entries.map((entry) => ({ ...entry, host }));
        } catch (error) {
          if (!(error instanceof Failure)) throw error;
          if (follow && !problems.has(host)) run.progress.note(error.message);
          problems.set(host, error.message);
          await run.disconnect(host);
          return [];
        }
      });
      return found
        .flat()
        .sort((a, b) => a.time - b.time)
        .map(({ host, time, text }) => ({ host, time: new Date(time).toISOString(), text: redact(run.state, text) }));
    }

    if (!follow) return { lines: await readAll(), problems: [...problems.values()] };
    for (const problem of problems.values()) run.progress.note(problem);
    while (!signal?.aborted) {
      follow(await readAll());
      await sleep(FOLLOW_SECONDS * 1000);
    }
    return { lines: [], problems: [...problems.values()] };
  });
}
