import { environment } from '../../api/environment.ts';
import { sh } from '../../text/escape.ts';
import { type CommonOptions, withScope } from '../options.ts';
import { print, printJson, warn } from '../style.ts';

export async function run(operands: string[], options: CommonOptions): Promise<number> {
  const { variables, problems } = await withScope(operands, options, environment);
  const ok = problems.length === 0;
  if (options.json) printJson({ ok, variables, problems });
  else for (const [name, value] of Object.entries(variables)) print(`export ${name}=${sh(value)}`);
  for (const problem of problems) warn(problem);
  return ok ? 0 : 1;
}
