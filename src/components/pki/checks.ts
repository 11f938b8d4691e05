import { X509Certificate } from 'node:crypto';
import type { Check } from '../../engine/component.ts';
import type { Stack } from '../../engine/stack.ts';
import { isLimited } from '../../crypto/limits.ts';
import { sh } from '../../text/escape.ts';
import { lifeLeft } from '../agent/certificates.ts';
import { chainOf, rootCertificate, trustedRoots } from './chain.ts';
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
      const cure =
        old?.subject === old?.issuer
          ? 'Run `warrenctl rotate root-ca`. For a root of your own, name a new one in pki.root, with a new pki.mount.'
          : 'Run `warrenctl apply pki`, with the files of any pki.root in place. For a CA that warrenctl did not make, first name a new pki.mount.';
      return old && { was: `near its end: ${old.subject} expires on ${old.validTo}`, cure, warning: lifeLeft(old) > 0 };
    },
  };
}

function constraintsCheck({ mount }: PkiConfig): Check {
  return {
    id: 'pki.name-constraints',
    subject: 'pki',
    should: "the CA, which every host trusts, should be limited to the stack's domains",
    async probe(run) {
      if (await isLimited(await chainOf(run, mount))) return undefined;
      const cure =
        'It stays as it is. Name a new pki.mount, and `apply` makes a limited intermediate there; then disable the old mount.';
      return { was: 'free to vouch for any name', cure, warning: true };
    },
  };
}

export function pkiChecks({ hosts }: Stack, pki: PkiConfig): Check[] {
  return [
    expiryCheck(pki),
    constraintsCheck(pki),
    ...hosts.map(({ name }): Check => ({
      id: 'pki.trusted',
      subject: name,
      should: 'the CA should be in its trust store',
      async probe(run) {
        const tests = (await trustedRoots(run)).map(
          (pem) => `grep -qF -e ${sh(pem.split('\n')[1] ?? '')} ${TRUST_BUNDLE}`,
        );
        const { exitCode } = await (await run.connection(name)).attempt(tests.join(' && '));
        return exitCode === 0 ? undefined : { was: `not in ${TRUST_BUNDLE}`, cure: CURE };
      },
    })),
  ];
}
