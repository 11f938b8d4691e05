import { type LogLine, logs } from '../../api/logs.ts';
import type { ComponentName } from '../../components/names.ts';
import { duration } from '../../config/values.ts';
import { UsageFailure } from '../../errors.ts';
import { type CommonOptions, withScope } from '../options.ts';
import { print, printJson, styled, warn } from '../style.ts';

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

export async function run(
  operands: string[],
  options: CommonOptions & { follow?: boolean; since?: string },
): Promise<number> {
  const since = options.since === undefined ? undefined : startOf(options.since);
  return withScope(operands, options, async (project, scope) => {
    const width = Math.max(...Object.keys(project.config.hosts).map((name) => name.length));
    function show(lines: LogLine[]): void {
      scope.progress.stop();
      const format = (line: LogLine): string =>
        options.json ? JSON.stringify(line) : `${styled('cyan', line.host.padEnd(width))}  ${line.text}`;
      if (lines.length > 0) print(lines.map(format).join('\n'));
    }
    const follow = options.follow ? show : undefined;
    const { lines, problems } = await logs(project, operands[0] as ComponentName, { ...scope, since, follow });
    if (options.json) printJson({ ok: problems.length === 0, lines, problems });
    else show(lines);
    for (const problem of problems) warn(problem);
    return problems.length === 0 ? 0 : 1;
  });
}
