import { ifAvailable } from '../../async.ts';
import type { HostResource } from '../../engine/resources.ts';
import type { Stack } from '../../engine/stack.ts';
import { rootCertificate } from './chain.ts';

export const TRUST_BUNDLE = '/etc/ssl/certs/ca-certificates.crt';

/** Puts the root into a host's trust store, which is kept the same way on Ubuntu, Debian and Alpine. */
export function trustResources({ config }: Stack): HostResource[] {
  const path = `/usr/local/share/ca-certificates/warrenctl-${config.name}.crt`;
  return [
    { kind: 'packages', names: ['ca-certificates'] },
    { kind: 'file', path, content: (run) => ifAvailable(rootCertificate(run)) },
    {
      kind: 'task',
      name: 'update-ca-certificates',
      // A certificate's first line of base64 holds its serial number. A plan runs before the file is there.
      unless: `if [ -s ${path} ]; then grep -qF -e "$(sed -n 2p ${path})" ${TRUST_BUNDLE}; else ! planning; fi`,
      command: 'update-ca-certificates',
      undo: 'update-ca-certificates --fresh',
    },
  ];
}
