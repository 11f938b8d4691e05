// warrenctl, Ansible and pyinfra bring about the same Consul and DNS, in turn, on the same hosts.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { labPrograms } from '../lab/programs.ts';
import { labSections, writeConfig } from '../lab/stack.ts';
import { changed, floor, FOUR_HOSTS, on, unchanged, warrenctl, withLab } from './hosts.ts';
import { type Contender, race, type Rounds, succeeded } from './measure.ts';
import { ansible, installPeers, pyinfra } from './peers.ts';
import { copyReference } from './reference.ts';
import { targetTable, timingTable } from './tables.ts';

const UNCHECKED = 'apply --yes --no-verify';
const CHECKED = 'apply --yes';
const INSTALL_PYTHON = 'apt-get -qq update && apt-get -qq --yes --no-install-recommends install python3';

export async function compare({ rounds, firstRounds }: Rounds): Promise<string[]> {
  const [python, programs, { consul, dns }] = [await installPeers(), await labPrograms(), await labSections()];
  return withLab(Object.keys(FOUR_HOSTS), { root: 'debian-13' }, async (lab) => {
    await Promise.all(lab.hosts.map((host) => on(host, INSTALL_PYTHON)));
    await writeConfig(lab, FOUR_HOSTS, { consul, dns });
    succeeded('apply', await lab.warrenctl(CHECKED.split(' ')));
    const reference = await copyReference(lab, programs.consul);

    const again = await race(rounds, {
      floor: floor(lab),
      unchecked: warrenctl(lab, UNCHECKED, unchanged),
      checked: warrenctl(lab, CHECKED, unchanged),
      pyinfra: pyinfra(lab, python, 'unchanged'),
      ansible: ansible(lab, python, 'unchanged'),
    });

    const fromBare = (contender: Contender): Contender => ({
      ...contender,
      before() {
        rmSync(join(lab.directory, '.warren'), { recursive: true, force: true });
        return reference.remove();
      },
    });
    const likeReference = (peer: Contender): Contender => ({
      ...fromBare(peer),
      after: (result) => Promise.all([peer.after?.(result), reference.expectSame(peer.name)]),
    });
    const first = await race(firstRounds, {
      unchecked: fromBare(warrenctl(lab, UNCHECKED, changed)),
      checked: fromBare(warrenctl(lab, CHECKED, changed)),
      pyinfra: likeReference(pyinfra(lab, python, 'changed')),
      ansible: likeReference(ansible(lab, python, 'changed')),
    });

    const targets = (['unchecked', 'checked'] as const).flatMap((kind) => {
      const ours = kind === 'checked' ? 'warrenctl with checks' : 'warrenctl';
      return [
        { what: `No change: Ansible over ${ours}`, value: again.ansible.median / again[kind].median, least: 20 },
        { what: `No change: pyinfra over ${ours}`, value: again.pyinfra.median / again[kind].median, least: 3 },
        { what: `No change: ${ours} over the floor`, value: again[kind].median / again.floor.median, most: 2 },
        { what: `First run: Ansible over ${ours}`, value: first.ansible.median / first[kind].median, least: 5 },
      ];
    });
    return [
      `Consul ${programs.consul.version}, with ${reference.fileCount} files on each host.`,
      timingTable('Nothing to change', rounds, again),
      timingTable('First run', firstRounds, first),
      targetTable(targets),
    ];
  });
}
