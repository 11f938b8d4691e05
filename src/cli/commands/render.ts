import { chmodSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { render } from '../../api/render.ts';
import type { RenderedFile } from '../../engine/render.ts';
import { Failure, messageOf } from '../../errors.ts';
import { type CommonOptions, componentNames, openProject } from '../options.ts';
import { counted, print, printJson } from '../style.ts';

interface Options extends CommonOptions {
  out?: string;
}

function writeFiles(folder: string, files: RenderedFile[]): void {
  try {
    for (const { path, mode, content } of files) {
      const target = join(folder, path);
      mkdirSync(dirname(target), { recursive: true });
      writeFileSync(target, content, { mode });
      chmodSync(target, mode);
    }
  } catch (error) {
    throw new Failure(`The files could not be written to ${folder}: ${messageOf(error)}`);
  }
}

export async function run(operands: string[], options: Options): Promise<number> {
  const components = componentNames(operands);
  const standIn = components.length > 0 ? components : (['consul', 'dns'] as const);
  const project = await openProject(options, options.platform ? [...standIn] : []);
  const files = render(project, { components, hosts: options.host, platform: options.platform });
  if (options.out) writeFiles(options.out, files);

  if (options.json)
    printJson({ ok: true, files: files.map((file) => ({ ...file, mode: file.mode.toString(8).padStart(4, '0') })) });
  else if (options.out) print(`Wrote ${counted(files.length, 'file')} to ${options.out}.`);
  else process.stdout.write(files.map(({ path, content }) => `==> ${path} <==\n${content}`).join('\n'));
  return 0;
}
