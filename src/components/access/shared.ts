// What all people's logins rest on.
import { X509Certificate } from 'node:crypto';
import type { ApiResource } from '../../engine/resources.ts';
import type { Stack } from '../../engine/stack.ts';
import { Failure } from '../../errors.ts';
import { listed } from '../../text/words.ts';
import { bootstrapCa } from '../agent/certificates.ts';
import { OPERATOR_SECONDS } from '../agent/environment.ts';
import { consulPolicy, consulRole } from '../consul/acl.ts';
import { nomadNamespaces } from '../nomad/access.ts';
import { jobNamespace } from '../nomad/names.ts';
import { chainOf } from '../pki/chain.ts';
import { onlyFor } from '../pki/names.ts';
import { loginEngine } from '../rabbitmq/access/vault-logins.ts';
import { vaultApi } from '../vault/client.ts';
import { vaultEntry, vaultMount, vaultRole } from '../vault/resources.ts';
import { BROKER_ENGINE, CLIENT_DOMAIN, SHARED, TLS_MOUNT } from './names.ts';

export const CONSUL_ROLES = { viewer: 'warrenctl-viewer', admin: 'warrenctl-admin' };

/** Consul takes only certificates from the agents' CA. This one below it can vouch for one name, which no agent has. */
const clientsCa: ApiResource = {
  kind: 'intermediate CA',
  name: TLS_MOUNT,
  async observe(run) {
    const [[own], agents] = await Promise.all([chainOf(run, TLS_MOUNT), bootstrapCa(run)]);
    if (own && new X509Certificate(own).checkIssued(new X509Certificate(agents.certificate))) return undefined;
    async function perform(): Promise<void> {
      const [vault, { signIntermediate }] = await Promise.all([vaultApi(run), import('../../crypto/x509.ts')]);
      await vault.delete(`${TLS_MOUNT}/root`);
      const { csr } = await vault.generateIntermediate(TLS_MOUNT, {
        key_type: 'ec',
        key_bits: 256,
        common_name: 'warrenctl access',
      });
      const signed = await signIntermediate(agents, csr, Infinity, {
        domains: [CLIENT_DOMAIN],
        excludesAddresses: true,
      });
      await vault.setSigned(TLS_MOUNT, signed + agents.certificate);
    }
    return { action: own ? 'renew' : 'create', note: "below the agents' CA", perform };
  },
};

/** Whoever may submit jobs there could replace the brokers, and so get their secrets. */
export const brokersApart: ApiResource = {
  kind: 'Nomad namespace',
  name: 'of the brokers',
  onlyGuards: true,
  async observe({ config }) {
    const namespace = jobNamespace(config);
    const names = Object.keys(config.access ?? {}).filter((name) =>
      config.access?.[name]?.namespaces.includes(namespace),
    );
    if (!config.rabbitmq || names.length === 0) return undefined;
    throw new Failure(
      `The brokers' job is in the namespace ${namespace}, where ${listed(names)} could stop it and take its secrets.`,
      [
        'Nothing was changed. Give the brokers a namespace of their own. If they run already, that is a short outage, and they keep their messages:',
        '1. Run `warrenctl destroy rabbitmq`, without --purge.',
        `2. Set nomad.namespace to a name that no deployer has. Give each application that has jobs \`namespace: ${namespace}\`.`,
        '3. Run `warrenctl apply`.',
      ].join('\n  '),
    );
  },
};

export function sharedResources({ config, render }: Stack): ApiResource[] {
  const namespaces = new Set(Object.values(config.access ?? {}).flatMap((person) => person.namespaces));
  const inVault = [
    vaultEntry({
      kind: 'signing key',
      name: SHARED,
      path: `identity/oidc/key/${SHARED}`,
      fields: { algorithm: 'RS256', allowed_client_ids: ['*'] },
    }),
    clientsCa,
    vaultRole(`${TLS_MOUNT}/roles/${SHARED}`, { ...onlyFor([CLIENT_DOMAIN], OPERATOR_SECONDS), client_flag: true }),
    ...(config.rabbitmq ? loginEngine(BROKER_ENGINE, '{{ .RoleName }}', OPERATOR_SECONDS) : []),
  ];
  return [
    vaultMount('mounts', SHARED, { type: 'kv' }),
    vaultMount('mounts', TLS_MOUNT, { type: 'pki' }),
    // They give nobody anything, and go with Vault's data.
    ...inVault.map((resource) => ({ ...resource, undo: undefined })),
    consulPolicy(CONSUL_ROLES.viewer, render('access/consul-policy.hcl')),
    consulRole(CONSUL_ROLES.viewer),
    consulRole(CONSUL_ROLES.admin, 'global-management'),
    ...nomadNamespaces([...namespaces]),
  ];
}
