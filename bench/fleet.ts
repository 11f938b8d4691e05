// What the number of hosts costs the operator.
import { labSections, writeConfig } from '../lab/stack.ts';
import { changed, FAR, warrenctl, withLab, withLink } from './hosts.ts';
import { race } from './measure.ts';
import { table, targetTable } from './tables.ts';

function install(count: number): Promise<{ count: number; seconds: number; bytes: number }> {
  const names = Array.from({ length: count }, (_, index) => `host${index + 1}`);
  return withLab(names, { root: 'debian-13' }, async (lab) => {
    const { consul, dns } = await labSections();
    await writeConfig(lab, Object.fromEntries(names.map((name, index) => [name, index < 3 ? ['server'] : []])), {
      consul,
      dns,
    });
    return withLink(lab, FAR, async (link) => {
      const { apply } = await race(1, { apply: warrenctl(lab, 'apply --yes --no-verify', changed) });
      return { count, seconds: apply.median, bytes: await link.sent() };
    });
  });
}

export async function fleet(): Promise<string[]> {
  const [few, many] = [await install(5), await install(50)];
  const rows = [few, many].map(({ count, seconds, bytes }) => [
    String(count),
    `${seconds.toFixed(0)} s`,
    `${(seconds / count).toFixed(1)} s`,
    `${(bytes / 1e6).toFixed(1)} MB`,
  ]);
  return [
    table(['Hosts', 'First `apply`', 'For each host', 'Sent'], rows),
    targetTable([
      { what: 'Bytes: 50 hosts over 5', value: many.bytes / few.bytes, most: 1 },
      {
        what: 'Time for each host: 50 hosts over 5',
        value: many.seconds / many.count / (few.seconds / few.count),
        most: 1,
      },
    ]),
  ];
}
