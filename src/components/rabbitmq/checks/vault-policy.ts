import type { Check } from '../../../engine/component.ts';
import { Refused } from '../../../net/api.ts';
import { listed } from '../../../text/words.ts';
import type { PkiConfig } from '../../pki/schema.ts';
import { jobToken } from '../job/vault-access.ts';
import { BROKER_ROLE, REGISTRY_SECRET, SECRETS } from '../names.ts';

const CURE = 'Run `warrenctl apply pki`.';

/** The names of the attempts that Vault lets through, or of those that it does not. */
async function those(areAllowed: boolean, attempts: Record<string, Promise<unknown>>): Promise<string[]> {
  const ifRefused = (error: unknown): unknown => (error instanceof Refused ? undefined : Promise.reject(error));
  const outcomes = await Promise.all(Object.values(attempts).map((attempt) => attempt.catch(ifRefused)));
  return Object.keys(attempts).filter((_, index) => Boolean(outcomes[index]) === areAllowed);
}

export function policyChecks({ domain, mount, root_mount: root, kv_mount: kv }: PkiConfig): Check[] {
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
        const refused = await those(false, {
          [issue]: vault.issueCertificate(mount, BROKER_ROLE, { common_name: `rabbitmq.${domain}`, ttl: '30s' }),
          ...Object.fromEntries(secrets.map((path) => [path, vault.settings(path)])),
          // The rabbitmq component stores it, and may not have yet.
          ...(run.config.rabbitmq?.registry_login && { [login]: vault.settings(login).then(() => true) }),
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
        const allowed = await those(true, {
          'a certificate for another domain': vault.issueCertificate(mount, BROKER_ROLE, {
            common_name: 'verify.invalid',
            ttl: '30s',
          }),
          'a certificate for an IP address': vault.issueCertificate(mount, BROKER_ROLE, {
            common_name: `rabbitmq.${domain}`,
            ip_sans: '192.0.2.1',
            ttl: '30s',
          }),
        });
        // Vault is asked what it would allow, since a write that it did allow would do harm.
        const granted = await vault.capabilities([...forbidden, ...readOnly]);
        const exceeds = (path: string, most: string): boolean =>
          granted[path]?.some((capability) => capability !== most && capability !== 'deny') ?? false;
        allowed.push(
          ...forbidden.filter((path) => exceeds(path, 'deny')),
          ...readOnly.filter((path) => exceeds(path, 'read')).map((path) => `changing ${path}`),
        );
        return allowed.length > 0
          ? { was: `allowed ${listed(allowed)}`, cure: `Run \`warrenctl apply\`. Check Vault's default policy too.` }
          : undefined;
      },
    },
  ];
}
