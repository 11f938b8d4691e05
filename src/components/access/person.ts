// One person's way in. Vault signs who they are, and Consul and Nomad exchange that for a token. OpenBao has no secrets
// engine for those two, and this way Vault holds no management token of theirs.
import type { ApiResource } from '../../engine/resources.ts';
import { Run } from '../../engine/run.ts';
import type { Stack } from '../../engine/stack.ts';
import { Unavailable } from '../../errors.ts';
import { unlessRefused } from '../../net/api.ts';
import { json, sorted } from '../../text/escape.ts';
import { trustedCas } from '../agent/certificates.ts';
import { OPERATOR_SECONDS } from '../agent/environment.ts';
import { consulAuthMethod, consulBindingRule, MANAGED } from '../consul/acl.ts';
import { nomadOf } from '../nomad/client.ts';
import { usersVolumes } from '../nomad/volumes.ts';
import { engineRole } from '../rabbitmq/access/vault-logins.ts';
import { virtualHostsOf } from '../rabbitmq/schema.ts';
import { OPERATOR, vaultApi } from '../vault/client.ts';
import { vaultAddress } from '../vault/names.ts';
import { fieldsOf, vaultEntry, vaultMount, vaultPolicy, vaultRole } from '../vault/resources.ts';
import { directoryFor } from './directory.ts';
import { BROKER_ENGINE, brokerLoginPath, directoryPath, loginRole, nameOf, SHARED, TLS_MOUNT } from './names.ts';
import { endLogins } from './revoke.ts';
import type { Person } from './section.ts';
import { CONSUL_ROLES } from './shared.ts';

const EVERYTHING = { configure: '.*', write: '.*', read: '.*' };
const NOTHING = { configure: '', write: '', read: '' };
/** Vault caps the life of a file at its mount's. */
const MOUNT_SECONDS = 11 * 365 * 86_400;

async function trustInVault(run: Run, name: string): Promise<object> {
  const audience = await (await vaultApi(run)).audienceOf(name);
  if (!audience) throw new Unavailable(`Vault has no identity role ${name} yet.`);
  return {
    JWKSURL: `${vaultAddress(run.stack)}/v1/identity/oidc/.well-known/keys`,
    JWKSCACert: await trustedCas(run),
    BoundAudiences: [audience],
  };
}

function nomadPolicy({ config, render }: Stack, Name: string, { role, namespaces }: Person): ApiResource {
  const volumes = role === 'deployer' ? usersVolumes(config) : [];
  const Rules = render('access/nomad-policy.hcl.hbs', { namespaces, volumes });
  return {
    kind: 'Nomad policy',
    name: Name,
    artifact: { path: `nomad/policies/${Name}.hcl`, content: Rules },
    async observe(run) {
      const before = (await unlessRefused(nomadOf(run).policy(Name), 404))?.Rules;
      const perform = (): Promise<void> => nomadOf(run).writePolicy({ Name, Description: MANAGED, Rules });
      return before === Rules ? undefined : { action: before ? 'update' : 'create', before, after: Rules, perform };
    },
  };
}

function nomadLogin(Name: string, { role }: Person): ApiResource {
  const rule = role === 'admin' ? { BindType: 'management', BindName: '' } : { BindType: 'policy', BindName: Name };
  return {
    kind: 'Nomad auth method',
    name: Name,
    async observe(run) {
      const nomad = nomadOf(run);
      const [method, bound, Config] = await Promise.all([
        nomad.authMethod(Name),
        nomad.bindingRuleOf(Name),
        trustInVault(run, Name),
      ]);
      const wanted = { ...Config, ...rule };
      const before = method && json(fieldsOf({ ...method.Config, ...bound }, wanted));
      if (before === json(wanted)) return undefined;
      async function perform(): Promise<void> {
        await nomad.writeAuthMethod({
          Name,
          Type: 'JWT',
          TokenLocality: 'local',
          MaxTokenTTL: `${OPERATOR_SECONDS}s`,
          Config,
        });
        await nomad.writeBindingRule({ AuthMethod: Name, Description: MANAGED, ...rule }, bound?.ID);
      }
      return { action: method ? 'update' : 'create', before, after: json(wanted), perform };
    },
  };
}

/** It comes last. A token keeps the role that it was made with, so a new role ends the logins in use. */
function directoryEntry(who: string, person: Person): ApiResource {
  const path = directoryPath(who);
  const entry = vaultEntry({
    kind: 'directory',
    name: path,
    path,
    fields: (run) => directoryFor(run, person),
    show: (fields) => json(sorted(fields)),
  });
  return {
    ...entry,
    async observe(run) {
      const [pending, found] = await Promise.all([
        entry.observe(run),
        vaultApi(run).then((vault) => vault.settings(path)),
      ]);
      if (!pending || !found || found['role'] === person.role) return pending;
      const perform = (): Promise<unknown> => endLogins(run, who).then(() => pending.perform());
      return { ...pending, note: `${who} becomes ${person.role}, and has to log in again`, perform };
    },
  };
}

export function personResources(stack: Stack, who: string, person: Person): ApiResource[] {
  const { config, render } = stack;
  const [name, isAdmin] = [nameOf(who), person.role === 'admin'];
  const reads = [`identity/oidc/token/${name}`, directoryPath(who), brokerLoginPath(who)];
  // RabbitMQ lists a virtual host's queues only to those who have a permission there, even an empty one.
  const permissions =
    config.rabbitmq &&
    Object.fromEntries(virtualHostsOf(config.rabbitmq).map((vhost) => [vhost, isAdmin ? EVERYTHING : NOTHING]));
  const resources = [
    // It is made first and removed last, so these roles say who has been given anything.
    vaultEntry({ kind: 'identity role', name, path: `identity/oidc/role/${name}`, fields: { key: SHARED, ttl: 60 } }),
    vaultPolicy(name, render('access/vault-policy.hcl.hbs', { reads, issue: `${TLS_MOUNT}/issue/${SHARED}` })),
    vaultMount('auth', name, { type: 'approle', config: { max_lease_ttl: `${MOUNT_SECONDS}s` } }),
    vaultRole(loginRole(who), {
      token_policies: isAdmin ? [name, OPERATOR] : [name],
      token_ttl: OPERATOR_SECONDS,
      token_max_ttl: OPERATOR_SECONDS,
      secret_id_ttl: person.ttl,
    }),
    consulAuthMethod(name, (run) => trustInVault(run, name), `${OPERATOR_SECONDS}s`),
    consulBindingRule(name, {
      AuthMethod: name,
      Selector: '',
      BindType: 'role',
      BindName: CONSUL_ROLES[isAdmin ? 'admin' : 'viewer'],
    }),
    nomadPolicy(stack, name, person),
    nomadLogin(name, person),
    ...(permissions ? engineRole(BROKER_ENGINE, name, isAdmin ? 'administrator' : 'monitoring', permissions) : []),
    directoryEntry(who, person),
  ];
  // `formerPeople` removes them, in the order that is safe.
  return resources.map((resource) => ({ ...resource, undo: undefined }));
}
