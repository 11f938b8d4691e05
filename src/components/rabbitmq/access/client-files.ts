import { X509Certificate } from 'node:crypto';
import type { Config } from '../../../config/schema.ts';
import { json } from '../../../text/escape.ts';
import { serviceName } from '../../consul/names.ts';
import { randomPassword } from '../job/vault-access.ts';
import type { Grant } from './grant.ts';
import { appNames, PORTS, SERVICES } from '../names.ts';
import type { Application } from '../schema.ts';

export const CLIENT_FILES = ['ca.pem', 'certificate.pem', 'key.pem', 'client.p12', 'url', 'connection.json'] as const;

export function expiryOf({ certificate }: Grant): string {
  return new Date(new X509Certificate(certificate).validTo).toISOString();
}

/** All that a client needs to connect, by file name. */
export async function clientFiles(
  config: Config,
  name: string,
  { permissions }: Application,
  grant: Grant,
  root: string,
): Promise<Record<(typeof CLIENT_FILES)[number], string | Uint8Array>> {
  const { packPkcs12 } = await import('../../../pkcs12.ts');
  const { certificate, issuer, key, login } = grant;
  const { user } = appNames(name);
  const host = serviceName(config, SERVICES.amqps);
  const virtualHosts = Object.keys(permissions);
  const userInfo = login ? `${encodeURIComponent(login.username)}:${encodeURIComponent(login.password)}@` : '';
  const url = `amqps://${userInfo}${host}:${PORTS.amqps}/${encodeURIComponent(virtualHosts[0] ?? '/')}`;
  const pkcs12Password = randomPassword();
  return {
    'ca.pem': root,
    'certificate.pem': certificate + issuer,
    'key.pem': key,
    'client.p12': await packPkcs12({ alias: user, key, certificate, issuer, root }, pkcs12Password),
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
      expires: expiryOf(grant),
    }),
  };
}
