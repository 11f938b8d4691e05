import { type Status, status } from '../../api/status.ts';
import { ageOf, spanOf } from '../../text/words.ts';
import { formatFailures } from '../checks.ts';
import { type CommonOptions, withScope } from '../options.ts';
import { conclude, styled, wrapped } from '../style.ts';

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
  const heading = ['host', ...components, 'expiry'].map((title) => title.toUpperCase());
  const widths = heading.map((title, column) => Math.max(title.length, ...rows.map((row) => row[column]?.length ?? 0)));
  const line = (row: string[]): string =>
    row
      .map(
        (cell, column) =>
          (TROUBLED.some((word) => cell.endsWith(word)) ? styled('red', cell) : cell) +
          ' '.repeat((widths[column] ?? 0) - cell.length),
      )
      .join('  ')
      .trimEnd();
  return [styled('bold', line(heading)), ...rows.map(line)].join('\n');
}

export async function run(operands: string[], options: CommonOptions): Promise<number> {
  const found = await withScope(operands, options, status);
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
}
