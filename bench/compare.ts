// warrenctl, Ansible and pyinfra bring about the same Consul and DNS, in turn, on the same hosts.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { type LinkSettings, openLink } from '../lab/link.ts';
import { labPrograms } from '../lab/programs.ts';
import { labSections, writeConfig } from '../lab/stack.ts';
import { changed, FAR, floor, FOUR_HOSTS, on, unchanged, warrenctl, withLab } from './hosts.ts';
import { type Contender, race, type Rounds, succeeded, type Timing } from './measure.ts';
import { ansible, installPeers, pyinfra } from './peers.ts';
import { copyReference } from './reference.ts';
import { targetTable, timingTable } from './tables.ts';

const UNCHECKED = 'apply --yes --no-verify';
const CHECKED = 'apply --yes';
const INSTALL_PYTHON = 'apt-get -qq update && apt-get -qq --yes --no-install-recommends install python3';

async function contest({ rounds, firstRounds }: Rounds, link?: LinkSettings): Promise<string[]> {
  const [python, programs, { consul, dns }] = [await installPeers(), await labPrograms(), await labSections()];
  return withLab(Object.keys(FOUR_HOSTS), { root: 'debian-13' }, async (lab) => {
    await Promise.all(lab.hosts.map((host) => on(host, INSTALL_PYTHON)));
    await writeConfig(lab, FOUR_HOSTS, { consul, dns });
    succeeded('apply', await lab.warrenctl(CHECKED.split(' ')));
    const reference = await copyReference(lab, programs.consul);
    const far = link && (await openLink(lab, link));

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

    await far?.close();

    const ratio = (of: Timing, to: Timing): number => of.median / to.median;
    const targets = [
      { what: 'No change: warrenctl over the floor', value: ratio(again.unchecked, again.floor), most: 1.6 },
      {
        what: 'No change: Ansible over warrenctl',
        value: ratio(again.ansible, again.unchecked),
        least: link ? 20 : 35,
      },
      { what: 'No change: pyinfra over warrenctl', value: ratio(again.pyinfra, again.unchecked), least: link ? 3 : 6 },
      { what: 'First run: Ansible over warrenctl', value: ratio(first.ansible, first.unchecked), least: link ? 5 : 6 },
      { what: 'First run: pyinfra over warrenctl', value: ratio(first.pyinfra, first.unchecked), least: 2 },
    ];
    return [
      `Consul ${programs.consul.version}, with ${reference.fileCount} files on each host.`,
      timingTable('Nothing to change', rounds, again),
      timingTable('First run', firstRounds, first),
      targetTable(targets),
    ];
  });
}

export const compare = (rounds: Rounds): Promise<string[]> => contest(rounds);
/** A first run takes the others minutes there, and the link decides its time. So there is only one. */
export const compareFar = (rounds: Rounds): Promise<string[]> => contest({ ...rounds, firstRounds: 1 }, FAR);
