import { environment } from '../../operations/environment.ts';
import { type LogLine, logs } from '../../operations/logs.ts';
import { type Status, status } from '../../operations/status.ts';
import type { ComponentName } from '../../config/components.ts';
import { duration } from '../../config/values.ts';
import { UsageFailure } from '../../errors.ts';
import { sh } from '../../text/escape.ts';
import { ageOf, spanOf } from '../../text/words.ts';
import { formatFailures } from '../checks.ts';
import { type CommonOptions, withScope, withSource } from '../options.ts';
import { conclude, concludeDespite, formatTable, print, type Style, styled, wrapped } from '../style.ts';

const TROUBLED = ['down', 'sealed', 'leaderless', 'unreachable'];

/** The time until the first of the certificates ends. */
function timeLeft(ends: string[]): string {
  return ends.length === 0 ? '-' : spanOf(Math.min(...ends.map(Date.parse)) - Date.now());
}

function table({ hosts, services }: Status): string {
  const components = [...new Set(services.map(({ component }) => component))];
  const names = [...new Set([...hosts.map(({ name }) => name), ...services.map(({ host }) => host)])];
  const rows = names.map((name) => {
    if (hosts.find((host) => host.name === name)?.reachable === false) return [name, 'unreachable'];
    const own = services.filter(({ host }) => host === name);
    const cells = components.map((component) => {
      const service = own.find((each) => each.component === component);
      return service ? [service.version, service.state].filter(Boolean).join(' ') : '-';
    });
    return [name, ...cells, timeLeft(own.flatMap(({ certificateExpires }) => certificateExpires ?? []))];
  });
  const styleOf = (cell: string): Style | undefined =>
    TROUBLED.some((word) => cell.endsWith(word)) ? 'red' : undefined;
  return formatTable(['host', ...components, 'expiry'], rows, styleOf);
}

function startOf(text: string): Date {
  const seconds = duration.safeParse(text).data;
  const isTime = /^\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d.*)?$/.test(text);
  // JavaScript would take a day alone for UTC's.
  const start =
    seconds === undefined ? Date.parse(text.length === 10 ? `${text}T00:00` : text) : Date.now() - seconds * 1000;
  if ((seconds !== undefined || isTime) && !Number.isNaN(start)) return new Date(Math.max(start, 0));
  throw new UsageFailure(
    `--since should be a duration such as 15m, or a time such as "2027-01-31 14:00", not ${JSON.stringify(text)}.`,
  );
}

export const commands = {
  async status(operands: string[], options: CommonOptions): Promise<number> {
    const found = await withSource(operands, options, status);
    const { problems, services, outages, notes, newestBackup } = found;
    const ok = problems.length + outages.length === 0 && !services.some(({ state }) => TROUBLED.includes(state));

    // A cause stands for every reason that a service or a host gives.
    const isExplained = outages.some(({ cause }) => cause);
    const reasons = [
      ...(isExplained ? [] : [...problems, ...services.flatMap(({ reason }) => reason ?? [])]),
      ...(newestBackup ? [`The newest backup is ${ageOf(newestBackup.created)} old, on ${newestBackup.host}.`] : []),
      ...(newestBackup === null ? ['No server has a backup.'] : []),
      ...notes,
    ];
    const parts = [formatFailures(outages), table(found), wrapped(reasons.join('\n'), process.stdout, '  ')];
    return conclude(options, { ok, ...found }, parts.filter(Boolean).join('\n\n'));
  },

  async logs(operands: string[], options: CommonOptions & { follow?: boolean; since?: string }): Promise<number> {
    const since = options.since === undefined ? undefined : startOf(options.since);
    return withScope(operands, options, async (project, scope) => {
      const width = Math.max(...Object.keys(project.config.hosts).map((name) => name.length));
      const format = (line: LogLine): string =>
        options.json ? JSON.stringify(line) : `${styled('cyan', line.host.padEnd(width))}  ${line.text}`;
      function show(lines: LogLine[]): void {
        scope.progress.stop();
        if (lines.length > 0) print(lines.map(format).join('\n'));
      }
      const follow = options.follow ? show : undefined;
      const { lines, problems } = await logs(project, operands[0] as ComponentName, { ...scope, since, follow });
      scope.progress.stop();
      return concludeDespite(problems, options, { lines }, lines.map(format).join('\n'));
    });
  },

  async env(operands: string[], options: CommonOptions): Promise<number> {
    const { variables, problems } = await withSource(operands, options, environment);
    const lines = Object.entries(variables).map(([name, value]) => `export ${name}=${sh(value)}`);
    return concludeDespite(problems, options, { variables }, lines.join('\n'));
  },
};
