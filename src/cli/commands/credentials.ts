import { type Credentials, credentials, managementLogin, nomadBlocks } from '../../api/credentials.ts';
import { UsageFailure } from '../../errors.ts';
import { type CommonOptions, withScope } from '../options.ts';
import { print, printJson, say } from '../style.ts';

function describe({ folder, files, expires, lease, advice }: Credentials): string {
  return [
    `Wrote ${files.join(', ')} to ${folder}`,
    ...(expires ? [`They are good until ${expires}.`] : []),
    ...(lease ? [`To end the login sooner, run \`vault lease revoke ${lease}\`.`] : []),
    ...(advice ? [advice] : []),
  ].join('\n');
}

type Options = CommonOptions & { out?: string; nomad?: boolean };

async function printBlocks(application: string | undefined, options: Options): Promise<number> {
  if (application === undefined) throw new UsageFailure('--nomad needs the name of an application.');
  if (options.out !== undefined) throw new UsageFailure('--nomad prints its blocks, and cannot go with --out.');
  const hcl = await withScope([], options, (project, scope) => nomadBlocks(project, { ...scope, application }));
  if (options.json) printJson({ ok: true, hcl });
  else print(hcl.trimEnd());
  return 0;
}

export async function run([application]: string[], options: Options): Promise<number> {
  const { out } = options;
  if (options.nomad) return printBlocks(application, options);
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
