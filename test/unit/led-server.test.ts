// Which server a plan reads the lists of members from.
import { expect, test } from 'vitest';
import { fromLedServer } from '../../src/components/agent/roster.ts';
import { Failure, Unavailable } from '../../src/errors.ts';

/** Each server is `led`, `leaderless`, `dropped` (it names a leader that it has lost), or `refusing`. */
async function readFrom(...kinds) {
  const servers = kinds.map((kind, index) => ({ kind, name: `node${index + 1}` }));
  const run = { stack: { servers, hosts: servers }, disturbed: new Set() };
  const unauthenticated = (_, { kind }) => ({ seesLeader: async () => kind !== 'leaderless' });
  const asked = [];
  async function read(_, { kind, name }) {
    asked.push(name);
    if (kind === 'dropped') throw new Unavailable(`${name} is not ready.`);
    if (kind === 'refusing') throw new Failure(`${name} refused.`);
    return `the lists of ${name}`;
  }
  const entries = fromLedServer({ program: 'Nomad', unauthenticated, on: (_, server) => server }, read);
  return [await entries(run).catch(({ message }) => message), asked.join(' ')];
}

test.for([
  ['led led led', 'the lists of node1', 'node1'],
  ['leaderless led led', 'the lists of node2', 'node2'],
  ['dropped leaderless led', 'the lists of node3', 'node1 node3'],
  ['dropped dropped leaderless', 'node2 is not ready.', 'node1 node2'],
  ['leaderless leaderless leaderless', 'Nomad has no leader.', ''],
  ['refusing led led', 'node1 refused.', 'node1'],
])('with servers that are %s, the outcome is: %s', async ([kinds, outcome, asked]) => {
  expect(await readFrom(...kinds.split(' '))).toEqual([outcome, asked]);
});
