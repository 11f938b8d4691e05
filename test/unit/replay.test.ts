// What the loop observed of real faults in the lab, decided again. To record, run a lab test with
// WARREN_TEST_OBSERVATIONS=FOLDER, and copy one file from there into test/fixtures/observations/. Change only its white space.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { decideReplicas } from '../../src/components/rabbitmq/mend/replica-rules.ts';
import { decideBrokers } from '../../src/components/rabbitmq/mend/rules.ts';
import { decideKeys, decideLeaders } from '../../src/components/vault/mend-rules.ts';
import { decideAgents } from '../../src/engine/membership/rules.ts';

const FOLDER = join(import.meta.dirname, '../fixtures/observations');
const DECIDE = {
  agents: decideAgents,
  brokers: decideBrokers,
  replicas: decideReplicas,
  'Vault keys': decideKeys,
  'Vault leaders': decideLeaders,
};

/** Each recording, the first rule that applies, and all that is then done. */
const CASES = [
  ['consul-raft-wiped', 'part of its data is gone', 'rebuild node3, drop node3, drop node3, drop node3'],
  ['consul-id-emptied', 'its data is damaged', 'rebuild edge1, start edge1'],
  ['consul-pruned-from-gossip', 'its cluster does not hear from it', 'restart node3 after 20 s'],
  ['consul-joining', 'it has no vote yet', 'revive node3'],
  ['nomad-reinstalled', 'its data is gone', 'drop node1, drop node1'],
  ['nomad-raft-corrupted', 'its data is damaged', 'rebuild node1, drop node1, drop node1, start node1'],
  ['nomad-cache-corrupted', 'its cache is damaged', 'repair node2, start node2'],
  ['vault-corrupted', 'its data is damaged', 'rebuild node2, drop node2, start node2'],
  ['vault-dropped', 'it was dropped, and no gossip brings it back', 'rebuild node3'],
  ['vault-frozen-in-initialisation', 'it hangs in its initialisation', 'start anew node1'],
  ['broker-wiped', 'it is listed, and has no data', 'forget node1'],
  ['broker-corrupted', 'its data is damaged', 'rebuild node3'],
  ['broker-frozen', 'it hangs', 'restart node2'],
  ['broker-stopped', 'it does not run', 'reschedule node3'],
  ['broker-split-with-a-message', 'it runs in another cluster', 'refuse node3'],
  ['brokers-all-wiped', 'nothing is left of the cluster', 'reset'],
  ['consul-left-services', 'a list has an earlier life of it', 'drop edge1'],
  ['consul-quorum-lost', 'the quorum is lost', 'refuse'],
  ['vault-moved', 'a server has moved', 'rebuild node2, drop node2'],
  ['vault-false-leader', 'it leads, and the standbys follow another', 'restart node2'],
  ['broker-wiped-as-it-runs', 'it has started without all its data', 'rebuild node1'],
  ['brokers-waiting-for-tables', 'Mnesia waits for a broker whose data is gone', 'start node2'],
  ['broker-kept-apart', 'Mnesia keeps it apart', 'restart node3'],
  ['broker-with-a-bad-setting', 'it keeps failing', 'refuse node1 after 60 s'],
  ['queue-replica-deleted', 'a queue lacks a replica, or has a dead one', 'add'],
];

function told({ id, do: action = id.split(' ')[0], isEmpty, host, afterSeconds }) {
  return [isEmpty ? 'forget' : action, host, afterSeconds && `after ${afterSeconds} s`].filter(Boolean).join(' ');
}

test.for(CASES)('%s: %s', ([name, rule, outcome]) => {
  const { mender, seen } = JSON.parse(readFileSync(join(FOLDER, `${name}.json`), 'utf8'));
  const { rules, steps, refusals } = DECIDE[mender](seen);
  const all = [...refusals.map((refusal) => ({ ...refusal, do: 'refuse' })), ...steps];
  expect([rules[0], all.map(told).join(', ')]).toEqual([rule, outcome]);
});

test('every recording is replayed', () => {
  expect(readdirSync(FOLDER).toSorted()).toEqual(CASES.map(([name]) => `${name}.json`).toSorted());
});

test('had its client never reported on the allocation, a stopped broker would be replaced, but not at once', () => {
  const { seen } = JSON.parse(readFileSync(join(FOLDER, 'broker-stopped.json'), 'utf8'));
  const { steps } = decideBrokers({ ...seen, placements: { node3: { unreported: 'the-id' } } });
  expect(steps.map(told)).toEqual(['reschedule node3', 'replace node3 after 45 s']);
  expect(steps[1].allocation).toBe('the-id');
});
