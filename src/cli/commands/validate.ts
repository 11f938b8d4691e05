import { type CommonOptions, openProject } from '../options.ts';
import { print, printJson } from '../style.ts';

export async function run(_: string[], options: CommonOptions): Promise<number> {
  await openProject(options);
  if (options.json) printJson({ ok: true });
  else print('The configuration is valid.');
  return 0;
}
