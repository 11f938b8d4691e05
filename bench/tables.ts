import type { Timing } from './measure.ts';

export function table(header: string[], rows: string[][]): string {
  const line = (cells: string[]): string => `| ${cells.join(' | ')} |`;
  return [line(header), `|${'---|'.repeat(header.length)}`, ...rows.map(line)].join('\n');
}

export const seconds = (count: number): string => count.toFixed(count < 0.1 ? 3 : count < 10 ? 2 : 1);

export function timingTable(title: string, rounds: number, timings: Record<string, Timing>): string {
  const rows = Object.values(timings).map(({ name, median, least, most }) => [
    name,
    `${seconds(median)} s`,
    `${seconds(least)} to ${seconds(most)} s`,
  ]);
  return table([title, `Median of ${rounds}`, 'Range'], rows);
}

/** A figure that should reach `least`, or stay within `most`. */
export type Target = { what: string; value: number; unit?: string } & ({ least: number } | { most: number });

export function targetTable(targets: Target[]): string {
  const rows = targets.map((target) => {
    const { what, value, unit = '×' } = target;
    const [goal, isMet] =
      'least' in target
        ? [`at least ${target.least}`, value >= target.least]
        : [`at most ${target.most}`, value <= target.most];
    return [
      what,
      `${value.toFixed(value < 10 ? 2 : value < 100 ? 1 : 0)}${unit}`,
      goal + unit,
      isMet ? 'met' : 'missed',
    ];
  });
  return table(['Comparison', 'Measured', 'Target', 'Result'], rows);
}
