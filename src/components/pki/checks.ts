import { X509Certificate } from 'node:crypto';
import type { Check } from '../../engine/component.ts';
import type { Stack } from '../../engine/stack.ts';
import { sh } from '../../text/escape.ts';
import { lifeLeft } from '../agent/certificates.ts';
import { chainOf, rootCertificate } from './authority.ts';
import type { PkiConfig } from './schema.ts';
import { TRUST_BUNDLE } from './trust.ts';

const CURE = 'Run `warrenctl apply pki`.';

function expiryCheck({ mount }: PkiConfig): Check {
  return {
    id: 'pki.expiry',
    subject: 'pki',
    should: 'each CA should have a tenth of its life left',
    async probe(run) {
      await rootCertificate(run);
      const old = (await chainOf(run, mount)).map((pem) => new X509Certificate(pem)).find((ca) => lifeLeft(ca) < 0.1);
      const cure = 'Name a new pki.mount, and `apply` makes a new intermediate there.';
      return old && { was: `near its end: ${old.subject} expires on ${old.validTo}`, cure, warning: lifeLeft(old) > 0 };
    },
  };
}

export function pkiChecks({ hosts }: Stack, pki: PkiConfig): Check[] {
  return [
    expiryCheck(pki),
    ...hosts.map(({ name }): Check => ({
      id: 'pki.trusted',
      subject: name,
      should: 'the CA should be in its trust store',
      async probe(run) {
        const serial = (await rootCertificate(run)).split('\n')[1] ?? '';
        const { exitCode } = await (await run.connection(name)).attempt(`grep -qF -e ${sh(serial)} ${TRUST_BUNDLE}`);
        return exitCode === 0 ? undefined : { was: `not in ${TRUST_BUNDLE}`, cure: CURE };
      },
    })),
  ];
}
