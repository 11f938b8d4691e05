import { unseal } from '../../api/unseal.ts';
import { type CommonOptions, withScope } from '../options.ts';
import { printJson, say, warn } from '../style.ts';

export async function run(_: string[], options: CommonOptions & { adoptState?: boolean }): Promise<number> {
  const { unsealed, problems } = await withScope([], options, (project, scope) =>
    unseal(project, { ...scope, adoptState: options.adoptState }),
  );
  const ok = problems.length === 0;
  if (options.json) printJson({ ok, unsealed, problems });
  else if (unsealed.length > 0) say(`Unsealed Vault on ${unsealed.join(', ')}.`);
  else if (ok) say('Vault is unsealed already.');
  for (const problem of problems) warn(problem);
  return ok ? 0 : 1;
}
