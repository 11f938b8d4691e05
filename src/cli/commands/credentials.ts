import { type Credentials, credentials, managementLogin } from '../../api/credentials.ts';
import { type CommonOptions, withScope } from '../options.ts';
import { print, printJson, say } from '../style.ts';

function describe({ folder, files, expires, lease }: Credentials): string {
  return [
    `Wrote ${files.join(', ')} to ${folder}`,
    ...(expires ? [`They are good until ${expires}.`] : []),
    ...(lease ? [`To end the login sooner, run \`vault lease revoke ${lease}\`.`] : []),
  ].join('\n');
}

export async function run([application]: string[], options: CommonOptions & { out?: string }): Promise<number> {
  const { out } = options;
  if (application === undefined && out === undefined) {
    const login = await withScope([], options, managementLogin);
    if (options.json) printJson({ ok: true, ...login });
    else print(`Address   ${login.address}\nUser      ${login.username}\nPassword  ${login.password}`);
    return 0;
  }
  const written = await withScope([], options, (project, scope) =>
    credentials(project, { ...scope, application, out }),
  );
  if (options.json) printJson({ ok: true, ...written });
  else say(describe(written));
  return 0;
}
