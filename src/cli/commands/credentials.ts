import { type Credentials, credentials, managementLogin, nomadBlocks } from '../../api/credentials.ts';
import { UsageFailure } from '../../errors.ts';
import { type CommonOptions, withScope } from '../options.ts';
import { conclude, wrapped } from '../style.ts';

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
  return conclude(options, { ok: true, hcl }, hcl.trimEnd());
}

export async function run([application]: string[], options: Options): Promise<number> {
  const { out } = options;
  if (options.nomad) return printBlocks(application, options);
  if (application === undefined && out === undefined) {
    const login = await withScope([], options, managementLogin);
    const text = `Address   ${login.address}\nUser      ${login.username}\nPassword  ${login.password}`;
    return conclude(options, { ok: true, ...login }, text);
  }
  const written = await withScope([], options, (project, scope) =>
    credentials(project, { ...scope, application, out }),
  );
  return conclude(options, { ok: true, ...written }, wrapped(describe(written)));
}
