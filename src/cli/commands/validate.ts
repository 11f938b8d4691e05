import { warningsOf } from '../../config/warnings.ts';
import { type CommonOptions, openProject } from '../options.ts';
import { print, printJson } from '../style.ts';

export async function run(_: string[], options: CommonOptions): Promise<number> {
  const warnings = warningsOf((await openProject(options)).config);
  if (options.json) printJson({ ok: true, ...(warnings.length > 0 && { warnings }) });
  else print('The configuration is valid.');
  return 0;
}
