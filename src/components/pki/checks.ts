import { X509Certificate } from 'node:crypto';
import type { Check } from '../../engine/component.ts';
import type { Stack } from '../../engine/stack.ts';
import { Refused } from '../../net/api.ts';
import { sh } from '../../text/escape.ts';
import { lifeLeft } from '../agent/certificates.ts';
import { listed } from '../agent/checks.ts';
import { chainOf, rootCertificate } from './authority.ts';
import { jobToken } from './brokers.ts';
import { BROKER_ROLE, REGISTRY_SECRET, SECRETS } from './names.ts';
import type { PkiConfig } from './schema.ts';
import { TRUST_BUNDLE } from './trust.ts';

const CURE = 'Run `warrenctl apply pki`.';

/** The names of the attempts that Vault lets through, and of those that it refuses. */
async function sortOut(attempts: Record<string, Promise<unknown>>): Promise<{ allowed: string[]; refused: string[] }> {
  const outcomes = await Promise.allSettled(Object.values(attempts));
  const sorted = { allowed: [] as string[], refused: [] as string[] };
  for (const [index, name] of Object.keys(attempts).entries()) {
    const outcome = outcomes[index];
    if (outcome?.status === 'rejected' && !(outcome.reason instanceof Refused)) throw outcome.reason;
    sorted[outcome?.status === 'fulfilled' && outcome.value ? 'allowed' : 'refused'].push(name);
  }
  return sorted;
}

function policyChecks({ domain, mount, root_mount: root, kv_mount: kv }: PkiConfig): Check[] {
  const issue = `${mount}/issue/${BROKER_ROLE}`;
  const secrets = Object.values(SECRETS).map((path) => `${kv}/data/${path}`);
  const login = `${kv}/data/${REGISTRY_SECRET}`;
  const readOnly = [...secrets, login];
  const forbidden = [
    `${kv}/data/other`,
    `${kv}/data/rabbitmq/vault`,
    `${mount}/issue/other`,
    `${mount}/roles/${BROKER_ROLE}`,
    `${mount}/sign-verbatim`,
    `${root}/root/sign-intermediate`,
    'sys/policies/acl/rabbitmq',
    'auth/token/create',
  ];
  return [
    {
      id: 'pki.policy-allows',
      subject: 'pki',
      should: "the job's policy should issue a certificate and read the brokers' secrets",
      async probe(run) {
        const { vault } = await jobToken(run);
        const { refused } = await sortOut({
          [issue]: vault.write(issue, { common_name: `verify.${domain}`, ttl: '30s' }),
          ...Object.fromEntries(secrets.map((path) => [path, vault.read(path)])),
          // The rabbitmq component stores it, and may not have yet.
          ...(run.config.rabbitmq?.registry_login && { [login]: vault.read(login).then(() => true) }),
        });
        return refused.length > 0 ? { was: `refused ${listed(refused)}`, cure: CURE } : undefined;
      },
    },
    {
      id: 'pki.policy-denies',
      subject: 'pki',
      should: "the job's policy should be denied everything else",
      async probe(run) {
        const { vault } = await jobToken(run);
        const { allowed } = await sortOut({
          'a certificate for another domain': vault.write(issue, { common_name: 'verify.invalid', ttl: '30s' }),
        });
        // Vault is asked what it would allow, since a write that it did allow would do harm.
        const granted = await vault.write<Record<string, string[]>>('sys/capabilities-self', {
          paths: [...forbidden, ...readOnly],
        });
        const exceeds = (path: string, most: string): boolean =>
          granted[path]?.some((capability) => capability !== most && capability !== 'deny') ?? false;
        allowed.push(
          ...forbidden.filter((path) => exceeds(path, 'deny')),
          ...readOnly.filter((path) => exceeds(path, 'read')).map((path) => `changing ${path}`),
        );
        return allowed.length > 0
          ? { was: `allowed ${listed(allowed)}`, cure: `${CURE} Check Vault's default policy too.` }
          : undefined;
      },
    },
  ];
}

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
    ...policyChecks(pki),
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
