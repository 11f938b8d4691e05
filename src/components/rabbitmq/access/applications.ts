import type { ApiResource } from '../../../engine/resources.ts';
import type { Stack } from '../../../engine/stack.ts';
import { randomPassword } from '../job/vault-access.ts';
import { pkiOf } from '../../pki/names.ts';
import type { PkiConfig } from '../../pki/schema.ts';
import { vaultPolicy, vaultRole, vaultSecret } from '../../vault/resources.ts';
import { engineResources, engineUser, loginPath } from './vault-logins.ts';
import { formerAccess } from './former-access.ts';
import { jobResources } from './jobs/resources.ts';
import { appNames, clientDnsName, ENGINE_SECRET, ENGINE_USER } from '../names.ts';
import type { Application, RabbitmqConfig } from '../schema.ts';
import { certificateUser, leasedUsers } from './users.ts';

/** RabbitMQ takes a certificate's common name for the user, so the role allows only one user's. */
function certificateRole({ mount, domain }: PkiConfig, name: string, { ttl }: Application): ApiResource {
  const { role, user } = appNames(name);
  return vaultRole(`${mount}/roles/${role}`, {
    allowed_domains: [user, clientDnsName(domain)],
    allow_bare_domains: true,
    allow_subdomains: false,
    allow_glob_domains: false,
    allow_wildcard_certificates: false,
    allow_any_name: false,
    allow_localhost: false,
    allow_ip_sans: false,
    // Else any e-mail address at that name would pass too.
    cn_validations: ['hostname'],
    server_flag: false,
    client_flag: true,
    // The kind of key that every version of .NET and Java loads.
    key_type: 'rsa',
    key_bits: 2048,
    ttl,
    max_ttl: ttl,
    no_store: true,
  });
}

function ownResources(stack: Stack, name: string, application: Application): ApiResource[] {
  const { config, render } = stack;
  const { mount } = pkiOf(config);
  const { role, policy } = appNames(name);
  const usesEngine = application.login === 'vault';
  const rules = render('rabbitmq/policy-application.hcl.hbs', {
    issue: `${mount}/issue/${role}`,
    logins: usesEngine && loginPath(name),
  });
  const resources = [
    certificateRole(pkiOf(config), name, application),
    ...(usesEngine
      ? [...engineResources(name, application), leasedUsers(name, application)]
      : [certificateUser(name, application)]),
    vaultPolicy(policy, rules),
    ...jobResources(stack, name, application),
  ];
  // `formerAccess` removes them, together with those of applications that the configuration no longer names.
  return resources.map((resource) => ({ ...resource, undo: undefined }));
}

/** Each application's way in: a certificate role, a login, and a policy for just those. */
export function applicationResources(stack: Stack, { applications }: RabbitmqConfig): ApiResource[] {
  const all = Object.entries(applications);
  const secret = vaultSecret(pkiOf(stack.config).kv_mount, ENGINE_SECRET, () => ({
    username: ENGINE_USER,
    password: randomPassword(),
  }));
  const usesEngine = all.some(([, { login }]) => login === 'vault');
  return [
    formerAccess(applications),
    // Where no engine needs the secret, a purge still removes one from earlier.
    ...(usesEngine ? [secret, { ...engineUser, undo: undefined }] : [{ ...secret, observe: async () => undefined }]),
    ...all.flatMap(([name, application]) => ownResources(stack, name, application)),
  ];
}
