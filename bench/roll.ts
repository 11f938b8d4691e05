// What a publisher sees while every broker restarts.
import { once } from 'node:events';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { labSections, writeConfig } from '../lab/stack.ts';
import { Failure } from '../src/errors.ts';
import { changed, THREE_HOSTS, warrenctl, withLab } from './hosts.ts';
import { race, succeeded } from './measure.ts';
import { BY_CERTIFICATE } from './sizes.ts';
import { targetTable } from './tables.ts';

export async function roll(): Promise<string[]> {
  const sections = await labSections();
  if (!sections['rabbitmq']) throw new Failure('This part needs a Nomad.', 'See docs/lab.md.');
  return withLab(Object.keys(THREE_HOSTS), { root: 'debian-13', docker: true }, async (lab) => {
    const configure = (config: object): Promise<void> =>
      writeConfig(lab, THREE_HOSTS, {
        ...sections,
        rabbitmq: { ...sections['rabbitmq'], applications: BY_CERTIFICATE, config },
      });
    await configure({});
    for (const line of ['apply --yes', 'credentials bench']) succeeded(line, await lab.warrenctl(line.split(' ')));
    const args = ['publisher.ts', join(lab.directory, 'credentials/bench'), ...lab.hosts.map(({ address }) => address)];
    const publisher = lab.exec(process.execPath, ['--import', 'tsx', ...args], { cwd: import.meta.dirname });
    await Promise.race([once(publisher.stdout as Readable, 'data'), publisher]);
    await configure({ heartbeat: 45 });
    const { apply } = await race(1, { apply: warrenctl(lab, 'apply --yes --no-verify', changed) }).finally(() =>
      publisher.stdin?.end(),
    );
    const [longest = 0, count] = (
      succeeded('The publisher', await publisher)
        .stdout.split('\n')
        .at(-1) ?? ''
    )
      .split(' ')
      .map(Number);
    return [
      `The change took ${apply.median.toFixed(0)} s, in which ${count} messages were confirmed.`,
      targetTable([{ what: 'The longest wait for a confirm', value: longest, unit: ' s', most: 2 }]),
    ];
  });
}
