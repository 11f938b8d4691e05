import { posix } from 'node:path';
import { ifAvailable } from '../../async.ts';
import type { HostResource } from '../../engine/resources.ts';
import type { Stack } from '../../engine/stack.ts';
import { trustedRoots } from './chain.ts';
import { isReplacingRoot } from './marks.ts';

export const TRUST_BUNDLE = '/etc/ssl/certs/ca-certificates.crt';

const isInBundle = (path: string): string => `grep -qF -e "$(sed -n 2p ${path})" ${TRUST_BUNDLE}`;

/** Puts the root into a host's trust store, which is kept the same way on Ubuntu, Debian and Alpine. */
export function trustResources({ config }: Stack): HostResource[] {
  const start = `/usr/local/share/ca-certificates/warrenctl-${config.name}`;
  const [path, next] = [`${start}.crt`, `${start}_next.crt`];
  return [
    { kind: 'packages', names: ['ca-certificates'] },
    { kind: 'file', path, content: async (run) => (await ifAvailable(trustedRoots(run)))?.[0] },
    // While the root is being replaced. OpenSSL finds only the first certificate of a file there.
    {
      kind: 'file',
      path: next,
      content: async (run) => {
        const roots = await ifAvailable(trustedRoots(run));
        return roots || !isReplacingRoot(run) ? (roots?.[1] ?? null) : undefined;
      },
    },
    {
      kind: 'task',
      name: 'update-ca-certificates',
      // A certificate's first line of base64 holds its serial number. A plan runs before the file is there.
      unless: `if [ -s ${path} ]; then ${isInBundle(path)} && { [ ! -s ${next} ] || ${isInBundle(next)}; } && [ ! ${path} -nt ${TRUST_BUNDLE} ]; else ! planning; fi`,
      // Only a fresh run drops the links to a root that has been replaced.
      command: `if [ -e /etc/ssl/certs/${posix.basename(start)}.pem ]; then update-ca-certificates --fresh; else update-ca-certificates; fi`,
      undo: 'update-ca-certificates --fresh',
    },
  ];
}
