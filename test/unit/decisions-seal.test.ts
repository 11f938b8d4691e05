import { expect, test } from 'vitest';
import { sealOf } from '../../src/components/vault/seal-rules.ts';

const SEALED = { initialized: true, sealed: true, type: 'shamir', version: '2.0.1', progress: 0 };

test.for([
  [{}, undefined, 'sealed'],
  [{ sealed: false }, 0, 'open'],
  [{ removed_from_cluster: true }, undefined, 'removed'],
  [{ type: 'transit' }, undefined, 'selfOpening'],
  [{ initialized: false }, undefined, 'joining'],
  [{}, 9000, 'opening'],
  [{}, 11_000, 'sealed'],
])('a server with %j, given its keys %s ms ago, is %s', ([status, sinceKeys, seal]) => {
  expect(sealOf({ ...SEALED, ...status }, sinceKeys)).toBe(seal);
});
