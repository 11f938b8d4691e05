import type { Stack } from '../../../../engine/stack.ts';
import { serviceName } from '../../../consul/names.ts';
import { usesWorkloadIdentity } from '../../../nomad/names.ts';
import { pkiOf } from '../../../pki/names.ts';
import { appNames, clientDnsName, SERVICES } from '../../names.ts';
import type { Application } from '../../schema.ts';
import { amqpAddress } from '../client-files.ts';
import { loginPath } from '../vault-logins.ts';
import { variablePath } from './key.ts';

/** What a task needs to get an application's files from Vault, under the names that `credentials` gives them. */
export function taskBlocks({ config, render }: Stack, name: string, application: Application): string {
  const { mount, domain } = pkiOf(config);
  const { role, user, forJobs } = appNames(name);
  const variable = usesWorkloadIdentity(config) ? '' : variablePath(name);
  const view = {
    variable,
    issue: `${mount}/issue/${role}`,
    commonName: `common_name=${user}`,
    otherName: `alt_names=${clientDnsName(domain)}`,
    logins: application.login === 'vault' ? loginPath(name) : '',
    address: amqpAddress(serviceName(config, SERVICES.amqps), application),
  };
  // The three files of a certificate come from identical calls, which Nomad makes only once.
  const issue = render('rabbitmq/application/issue.tpl.hbs', view);
  const issued = (template: string): string => issue + render(template) + (variable && '{{ end -}}\n');
  const files = {
    url: render('rabbitmq/application/url.tpl.hbs', view),
    'ca.pem': issued('rabbitmq/ca.pem.tpl'),
    'certificate.pem': issued('rabbitmq/application/certificate.pem.tpl'),
    'key.pem': issued('rabbitmq/application/key.pem.tpl'),
  };
  return render('rabbitmq/application/blocks.hcl.hbs', {
    name,
    variable,
    access: forJobs,
    files: Object.entries(files).map(([file, data]) => ({ destination: `secrets/rabbitmq/${file}`, data })),
  });
}
