// The programs' own procedure for a lost quorum: a file that gives the survivors a new raft configuration.
import { manages } from '../../config/rule.ts';
import { json } from '../../text/escape.ts';
import { listed } from '../../text/words.ts';
import { call } from '../compile.ts';
import type { Run } from '../run.ts';
import { asideName, dataOn, onHost, patternsOf } from './disk.ts';
import { hasLostQuorum, type Loss, recoveryChanges, survivorsOf, withFate } from './fates.ts';
import { serverFates } from './loss.ts';
import { addressesOf, mendingKey, recordMembers } from './record.ts';
import type { Agents, Membership, RecoveryStep } from './roster.ts';

/**
 * Every survivor is in the new configuration, and raft elects the one with the most data. The others start empty and
 * join afterwards. Until the record is written the quorum still counts as lost, so all of this can be done again.
 */
function raftRecovery(run: Run, { name, rosters: [roster] }: Agents, loss: Loss): RecoveryStep {
  const { kind, service, store, voters } = roster;
  const hosts = roster.hosts(run.stack).filter((host) => Object.hasOwn(loss.fates, host.name));
  const survivors = hosts.filter((host) => survivorsOf(loss.fates).includes(host.name));
  const others = hosts.filter((host) => !survivors.includes(host));
  const lost = withFate(loss, 'empty', 'damaged', 'silent', 'dropped');
  const aside = asideName();
  const mayLose = `what only ${listed(lost)} had been told is lost, and a write that had failed may take effect`;
  const place = { kind, folder: store.folder, aside };
  const changes = recoveryChanges(loss, place, {
    survivors: survivors.map((host) => host.name),
    rebuilt: withFate(loss, 'damaged'),
    outcome: `${survivors.length > 1 ? ', led by the one with the most data' : ''}; ${lost.length > 0 ? mayLose : 'nothing is lost'}`,
  });

  async function perform(): Promise<void> {
    if (!voters) return;
    await run.onEach(hosts, (host) => {
      run.disturbed.add(host.name);
      const how = others.includes(host) ? 'mv' : 'cp';
      return onHost(run, host.name, [
        call('stop_service', service),
        call('set_aside', how, store.folder, aside, ...store.parts),
      ]);
    });
    const peers = await run.onEach(survivors, async (host) => {
      const { id = '' } = await dataOn(run, host.name, store);
      return { ...voters.peer(run, host, id), non_voter: false };
    });
    await run.onEach(survivors, (host) =>
      onHost(run, host.name, [call('put_data', store.folder, voters.peersFile, json(peers))]),
    );
    recordMembers(run.state, name, addressesOf(survivors));
    run.state.set(mendingKey(name), 'begun');
  }
  return { changes, perform };
}

/** The members of a component that is a raft cluster. */
export function raftMembers(agents: Agents): Membership {
  const { name, cluster, rosters } = agents;
  return {
    rosters,
    dataFiles: [...new Set(rosters.flatMap(({ store }) => patternsOf(store)))],
    async loss(run) {
      const fates = manages(run.config, name) ? await serverFates(run, name, rosters[0]) : undefined;
      const isLost = fates && hasLostQuorum(Object.values(fates));
      return isLost ? { component: name, program: cluster.program, fates } : undefined;
    },
    recover: async (run, loss) => (loss ? [raftRecovery(run, agents, loss)] : []),
  };
}
