import { X509Certificate } from 'node:crypto';
import type { Config } from '../../../config/types.ts';
import type { Run } from '../../../engine/run.ts';
import { Failure } from '../../../errors.ts';
import type { Login } from '../../../programs/rabbitmq/management.ts';
import type { Vault } from '../../../programs/vault/client.ts';
import { json } from '../../../text/escape.ts';
import { serviceName } from '../../consul/names.ts';
import { hasNameConstraints } from '../../pki/chain.ts';
import { pkiOf } from '../../pki/names.ts';
import { vaultApi } from '../../vault/client.ts';
import { randomPassword, tokenWithPolicy } from '../job/vault-access.ts';
import { appNames, clientDnsName, passwordPath, PORTS, SERVICES } from '../names.ts';
import { listenersOf } from '../plugins.ts';
import type { Application } from '../schema.ts';
import { loginPath } from './vault-logins.ts';

/** What Vault gives one application to connect with. */
export interface Grant {
  certificate: string;
  issuer: string;
  key: string;
  /** Absent where the certificate is the login. */
  login?: Login & { lease?: string };
}

/** Vault as the application sees it. A login that this token gets ends with the token. */
export async function vaultAs(run: Run, name: string, seconds: number): Promise<Vault> {
  return (await vaultApi(run)).withToken(await tokenWithPolicy(run, appNames(name).policy, seconds));
}

export async function loginOf(
  run: Run,
  vault: Vault,
  name: string,
  kind: Application['login'],
): Promise<Grant['login']> {
  if (kind !== 'password') return kind === 'vault' ? vault.leaseLogin(loginPath(name)) : undefined;
  const { username, password } = (await vault.secret(pkiOf(run.config).kv_mount, passwordPath(name)))?.data ?? {};
  if (username && password) return { username, password };
  throw new Failure(`Vault has no password for ${name} yet.`, 'Run `warrenctl apply`.');
}

export async function clientCertificate(run: Run, vault: Vault, name: string, ttl: number): Promise<Grant> {
  const { role, user } = appNames(name);
  const { mount, domain } = pkiOf(run.config);
  // The role of an older release allows no such name, and its CA needs none.
  const names = (await hasNameConstraints(run)) && { alt_names: clientDnsName(domain) };
  const issued = await vault.issueCertificate(
    mount,
    role,
    // As a DNS name, the user's would be outside the CA's domains.
    { common_name: user, exclude_cn_from_sans: true, ...names, private_key_format: 'pkcs8', ttl },
  );
  return {
    certificate: `${issued.certificate}\n`,
    issuer: `${issued.issuing_ca}\n`,
    key: `${issued.private_key}\n`,
  };
}

export async function issueGrant(run: Run, vault: Vault, name: string, { login, ttl }: Application): Promise<Grant> {
  return { ...(await clientCertificate(run, vault, name, ttl)), login: await loginOf(run, vault, name, login) };
}

export const CLIENT_FILES = ['ca.pem', 'certificate.pem', 'key.pem', 'client.p12', 'url', 'connection.json'] as const;

/** A password that lasts comes without a certificate, which would end, unless the brokers demand one. */
export function getsCertificate({ rabbitmq }: Config, { login }: Application): boolean {
  return login !== 'password' || rabbitmq?.client_certificates === 'required';
}

export function expiryOf({ certificate }: Grant): string {
  return new Date(new X509Certificate(certificate).validTo).toISOString();
}

/** The first of `rabbitmq.names`, for clients outside Consul, or else the service's own name. */
export function hostFor(config: Config, service: string): string {
  return config.rabbitmq?.names[0] ?? serviceName(config, service);
}

/** The part of an AMQP URL that follows the login. */
export function amqpAddress(host: string, { permissions }: Application): string {
  return `${host}:${PORTS.amqps}/${encodeURIComponent(Object.keys(permissions)[0] ?? '/')}`;
}

/** Where each plugin listens. MQTT has no virtual hosts, so RabbitMQ takes one from the user's name. */
function pluginAddresses(config: Config, virtualHost: string, { login }: Grant): Record<string, object> {
  const entries = listenersOf(config.rabbitmq ?? { plugins: [] }).map(({ plugin, service, port, path }) => {
    const username = login && plugin.endsWith('mqtt') ? `${virtualHost}:${login.username}` : undefined;
    return [plugin, { host: hostFor(config, service), port, path, username }];
  });
  return Object.fromEntries(entries);
}

/** All that a client needs to connect, by file name. */
export async function clientFiles(
  config: Config,
  name: string,
  application: Application,
  grant: Grant,
  root: string,
): Promise<Partial<Record<(typeof CLIENT_FILES)[number], string | Uint8Array>>> {
  const { packPkcs12 } = await import('../../../crypto/pkcs12.ts');
  const { certificate, issuer, key, login } = grant;
  const { user } = appNames(name);
  const host = hostFor(config, SERVICES.amqps);
  const virtualHosts = Object.keys(application.permissions);
  const userInfo = login ? `${encodeURIComponent(login.username)}:${encodeURIComponent(login.password)}@` : '';
  const url = `amqps://${userInfo}${amqpAddress(host, application)}`;
  const pkcs12Password = getsCertificate(config, application) ? randomPassword() : undefined;
  return {
    'ca.pem': root,
    ...(pkcs12Password && {
      'certificate.pem': certificate + issuer,
      'key.pem': key,
      'client.p12': await packPkcs12({ alias: user, key, certificate, issuer, root }, pkcs12Password),
    }),
    url: `${url}\n`,
    'connection.json': json({
      url,
      host,
      port: PORTS.amqps,
      virtual_hosts: virtualHosts,
      mechanism: login ? 'PLAIN' : 'EXTERNAL',
      username: login?.username ?? user,
      password: login?.password,
      lease: login?.lease,
      pkcs12_password: pkcs12Password,
      expires: pkcs12Password && expiryOf(grant),
      ...pluginAddresses(config, virtualHosts[0] ?? '/', grant),
    }),
  };
}
