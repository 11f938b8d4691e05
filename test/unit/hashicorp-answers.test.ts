// What the shapes of Consul's and Nomad's answers let through, and what they keep.
import { expect, test } from 'vitest';
import { parseAnswer } from '../../src/net/answer.ts';
import * as consul from '../../src/programs/consul/shapes.ts';
import { roleOf } from '../../src/programs/hashicorp/raft.ts';
import * as nomad from '../../src/programs/nomad/shapes.ts';

test('a list that Go leaves out, or gives as null, is empty', () => {
  const token = consul.token().parse({ AccessorID: 'a', Policies: null });
  expect(token).toEqual({ AccessorID: 'a', Description: '', Policies: [], NodeIdentities: [] });
  expect(nomad.diff().parse({ Type: 'Edited', Objects: [{ Type: 'None', Fields: null }] }).Objects).toMatchObject([
    { Fields: [], Tasks: [] },
  ]);
});

test('a job that was read is the same job, so that it can be submitted again', () => {
  const task = {
    Driver: 'exec',
    Config: { command: 'true' },
    Env: null,
    Templates: [{ EmbeddedTmpl: '', Perms: '644' }],
  };
  const group = {
    Name: 'g',
    Count: 1,
    Constraints: null,
    Volumes: { v: { Source: 's', Type: 'host' } },
    Tasks: [task],
  };
  const identity = { ID: 'j', Namespace: 'default', ParentID: '', Status: 'running', Stop: false };
  const job = { ...identity, Version: 2, Stable: true, Meta: null, Periodic: { Spec: '@daily' }, TaskGroups: [group] };
  expect(nomad.job().parse(job)).toEqual(job);
});

test('a changed answer is an error that names the field', () => {
  expect(() => parseAnswer('Consul', consul.nodes(), [{ ID: 'a', Name: 'node1' }])).toThrow(/at 0\.Node:/);
});

test.for([
  ['Leader', '0', '9', 'leader'],
  ['Follower', '31.5ms', '9', 'follower'],
  ['Follower', '12.1s', '9', 'leaderless'],
  ['Follower', 'never', '9', 'leaderless'],
  ['Follower', '31.5ms', '8', 'leaderless'],
  ['Candidate', '31.5ms', '9', 'leaderless'],
])('a %s, last in touch %s, that has applied %s of 9 entries is %s', ([state, last_contact, applied_index, role]) => {
  expect(roleOf({ state, last_contact, applied_index, commit_index: '9' })).toBe(role);
});
