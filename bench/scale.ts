// warrenctl alone: on the whole stack, and on many hosts.
import { labSections, writeConfig } from '../lab/stack.ts';
import { changed, floor, FOUR_HOSTS, unchanged, warrenctl, withLab } from './hosts.ts';
import { race, type Rounds, succeeded } from './measure.ts';
import { targetTable, timingTable } from './tables.ts';

const FLEET = Array.from({ length: 25 }, (_, index) => `host${index + 1}`);

export function stack({ rounds }: Rounds): Promise<string[]> {
  return withLab(Object.keys(FOUR_HOSTS), { root: 'debian-13', docker: true }, async (lab) => {
    const sections = await labSections();
    await writeConfig(lab, FOUR_HOSTS, sections);
    const first = await race(1, { apply: warrenctl(lab, 'apply --yes', changed) });
    const timings = await race(rounds, { floor: floor(lab), plan: warrenctl(lab, 'plan', unchanged) });
    return [
      `Components: ${Object.keys(sections).join(', ')}. The first \`apply\`, with its checks, took ${first.apply.median.toFixed(0)} s.`,
      timingTable('Nothing to change', rounds, timings),
      targetTable([{ what: '`plan` over the floor', value: timings.plan.median / timings.floor.median, most: 5 }]),
    ];
  });
}

export function fleet({ rounds, firstRounds }: Rounds): Promise<string[]> {
  return withLab(FLEET, { root: 'debian-13' }, async (lab) => {
    await writeConfig(lab, Object.fromEntries(FLEET.map((name) => [name, []])), { dns: {} });
    const line = 'apply dns --yes --no-verify';
    const before = async (): Promise<unknown> => succeeded('destroy', await lab.warrenctl(['destroy', '--yes']));
    const first = await race(firstRounds, { apply: { ...warrenctl(lab, line, changed), before } });
    const again = await race(rounds, { floor: floor(lab), apply: warrenctl(lab, line, unchanged) });
    return [timingTable('First run', firstRounds, first), timingTable('Nothing to change', rounds, again)];
  });
}
