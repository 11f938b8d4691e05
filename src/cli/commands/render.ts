import { chmodSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Project } from '../../project/project.ts';
import { render, renderScripts, type ScriptOptions } from '../../operations/render.ts';
import { componentNames } from '../../config/component-names.ts';
import type { RenderedFile } from '../../engine/render.ts';
import { Failure, messageOf, UsageFailure } from '../../errors.ts';
import { type CommonOptions, openProject } from '../options.ts';
import { counted, print, printJson, warn, wrapped } from '../style.ts';

interface Options extends CommonOptions {
  out?: string;
  script?: boolean;
  image?: boolean;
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

function scriptFiles(project: Project, scope: ScriptOptions, { out, json }: Options): RenderedFile[] {
  const { files, leftOut } = renderScripts(project, scope);
  if (files.length > 1 && !out && !json) {
    throw new UsageFailure(
      `A script is for one host, and there are ${files.length}.`,
      'Name one with --host, or add --out DIR to write a script for each.',
    );
  }
  if (leftOut.length > 0)
    warn(`In no script: ${leftOut.join(', ')}. What goes through APIs needs \`warrenctl apply\`.`);
  return files;
}

async function run(operands: string[], options: Options): Promise<number> {
  const { script, image } = options;
  if (image && !script) throw new UsageFailure('--image is a kind of script.', 'Add --script.');
  const components = componentNames(operands);
  const standIn = components.length > 0 ? components : (['consul', 'dns'] as const);
  const project = await openProject(options, options.platform ? [...standIn] : []);
  const scope = { components, hosts: options.host, platform: options.platform, image };
  const files = script ? scriptFiles(project, scope, options) : render(project, scope);
  if (options.out) writeFiles(options.out, files);

  if (options.json)
    printJson({ ok: true, files: files.map((file) => ({ ...file, mode: file.mode.toString(8).padStart(4, '0') })) });
  else if (options.out) print(wrapped(`Wrote ${counted(files.length, 'file')} to ${options.out}.`));
  else if (script) process.stdout.write(files[0]?.content ?? '');
  else process.stdout.write(files.map(({ path, content }) => `==> ${path} <==\n${content}`).join('\n'));
  return 0;
}

export const commands = { render: run };
