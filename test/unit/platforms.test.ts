import { expect, test } from 'vitest';
import { platformFacts, unsupportedReason } from '../../src/host/platforms.ts';

test.each([
  ['debian', '13', undefined],
  ['debian', '14', undefined],
  ['debian', 'forky', undefined],
  ['debian', '10', 'debian 10 is older than 11'],
  ['ubuntu', '14.04', 'ubuntu 14.04 is older than 16.04'],
  ['arch', 'unknown', 'it runs arch, not Ubuntu, Debian or Alpine'],
])('the reason against %s %s is %s', (os, release, reason) => {
  expect(unsupportedReason({ ...platformFacts('debian-13'), os, release })).toBe(reason);
});
