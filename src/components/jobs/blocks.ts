// What a task of a job needs in its file to get all that `jobs` gives it.
import type { Stack } from '../../engine/stack.ts';
import { pkiOf } from '../pki/names.ts';
import { applicationTemplates, inFolder, pemTemplates, type TemplateFile } from '../rabbitmq/access/templates.ts';
import { applicationsOf, certificateNames, roleOfJob } from './names.ts';
import type { JobConfig } from './schema.ts';

function secretsFile({ config, render }: Stack, { secrets }: JobConfig): TemplateFile[] {
  const { kv_mount: kv } = pkiOf(config);
  const places = [...new Set(secrets)].map((path) => {
    const name = path.replace(/\*$/, '');
    return { name, data: `${kv}/data/${name}`, metadata: `${kv}/metadata/${name}` };
  });
  const folders = places.filter(({ name }) => name.endsWith('/'));
  const data = render('jobs/secrets.json.tpl.hbs', {
    paths: places.filter((place) => !folders.includes(place)),
    folders,
  });
  return secrets.length > 0 ? [{ destination: 'secrets/secrets.json', data }] : [];
}

function certificateFiles({ config, render }: Stack, name: string, job: JobConfig): TemplateFile[] {
  const names = certificateNames(config, job);
  // A common name has 64 characters.
  const [shortest] = names.toSorted((a, b) => a.length - b.length);
  if (!shortest) return [];
  const path = `${pkiOf(config).mount}/issue/${roleOfJob(name)}`;
  const issue = render('jobs/issue.tpl.hbs', {
    path,
    commonName: `common_name=${shortest}`,
    otherNames: `alt_names=${names.join(',')}`,
  });
  return inFolder('secrets/tls', pemTemplates(render, issue));
}

/** As HCL. It holds no secret. */
export function blocksFor(stack: Stack, name: string, job: JobConfig): string {
  const { config, render } = stack;
  const applications = applicationsOf(config, name, job);
  const readsConsul = Object.keys(config.consul?.toggles ?? {}).length > 0;
  const files = [
    ...secretsFile(stack, job),
    ...certificateFiles(stack, name, job),
    ...(readsConsul ? [{ destination: 'local/toggles.json', data: render('jobs/toggles.json.tpl') }] : []),
    ...applications.flatMap(([own, application]) =>
      inFolder(
        applications.length > 1 ? `secrets/rabbitmq/${own}` : 'secrets/rabbitmq',
        applicationTemplates(stack, own, application),
      ),
    ),
  ];
  return render('rabbitmq/application/blocks.hcl.hbs', {
    arguments: `--job ${name}`,
    variable: '',
    access: roleOfJob(name),
    readsConsul,
    files,
  });
}
