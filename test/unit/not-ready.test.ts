// Which answers of Consul and Nomad are waited out, and which are refusals.
import { describe, expect, test } from 'vitest';
import { CONSUL_SAYS } from '../../src/programs/consul/messages.ts';
import { NOMAD_SAYS } from '../../src/programs/nomad/messages.ts';

const [CONSUL, NOMAD] = [CONSUL_SAYS.notReady, NOMAD_SAYS.notReady];

describe.for([
  ['Consul', CONSUL, 'rpc error making call'],
  ['Nomad', NOMAD, 'rpc error'],
])('what %s says of a call that it forwarded', ([, notReady, prefix]) => {
  test.for([
    'stream closed',
    'session shutdown',
    'EOF',
    'i/o deadline reached',
    'keepalive timeout',
    'connection write timeout',
    'failed to get conn: dial tcp 10.0.0.2:4647: connect: no route to host',
    'failed to start stream: remote end is not accepting connections',
    'Not ready to serve consistent reads',
    'node is not the leader',
    'leadership transfer in progress',
    'raft is already shutdown',
  ])('is waited out: %s', (cause) => expect(`${prefix}: ${cause}`).toMatch(notReady));

  test.for(['Permission denied', 'ACL token not found', 'ACL bootstrap already done (reset index: 7)'])(
    'is a refusal: %s',
    (cause) => expect(`${prefix}: ${cause}`).not.toMatch(notReady),
  );
});

test('a job that ends too early is not taken for a lost connection', () => {
  expect('Failed to parse job: unexpected EOF').not.toMatch(NOMAD);
});
