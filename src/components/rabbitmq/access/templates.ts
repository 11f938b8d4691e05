// The templates from which Nomad or a Vault Agent writes an application's files.
import type { Stack } from '../../../engine/stack.ts';
import type { Config } from '../../../config/types.ts';
import type { Render } from '../../../text/templates.ts';
import { serviceName } from '../../consul/names.ts';
import { pkiOf } from '../../pki/names.ts';
import { appNames, clientDnsName, passwordPath, SERVICES } from '../names.ts';
import type { Application } from '../schema.ts';
import { amqpAddress } from './grant.ts';
import { loginPath } from './vault-logins.ts';

export interface TemplateFile {
  destination: string;
  data: string;
}

export function inFolder(folder: string, templates: Record<string, string>): TemplateFile[] {
  return Object.entries(templates).map(([file, data]) => ({ destination: `${folder}/${file}`, data }));
}

/** The three files of a certificate come from identical calls, which are made only once. `issue` opens that call. */
export function pemTemplates(render: Render, issue: string, ending = ''): Record<string, string> {
  return {
    'ca.pem': issue + render('rabbitmq/ca.pem.tpl') + ending,
    'certificate.pem': issue + render('rabbitmq/application/certificate.pem.tpl') + ending,
    'key.pem': issue + render('rabbitmq/application/key.pem.tpl') + ending,
  };
}

/** Where in Vault an application reads its login. Empty where its certificate is that. */
export function loginSource(config: Config, name: string, { login }: Application): string {
  return { vault: loginPath(name), password: `${pkiOf(config).kv_mount}/data/${passwordPath(name)}`, certificate: '' }[
    login
  ];
}

/** `variable` is where Nomad has the key that Vault demands, before workload identity. */
export function applicationTemplates(
  { config, render }: Stack,
  name: string,
  application: Application,
  { variable = '', host = serviceName(config, SERVICES.amqps) } = {},
): Record<string, string> {
  const { mount, domain } = pkiOf(config);
  const { role, user } = appNames(name);
  const view = {
    variable,
    issue: `${mount}/issue/${role}`,
    commonName: `common_name=${user}`,
    otherName: `alt_names=${clientDnsName(domain)}`,
    logins: loginSource(config, name, application),
    data: application.login === 'password' ? '.Data.data' : '.Data',
    address: amqpAddress(host, application),
  };
  const issue = render('rabbitmq/application/issue.tpl.hbs', view);
  return {
    url: render('rabbitmq/application/url.tpl.hbs', view),
    ...pemTemplates(render, issue, variable && '{{ end -}}\n'),
  };
}
