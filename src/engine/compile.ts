import { sh } from '../text/escape.ts';
import type { Binary, File, HostResource, LateContent } from './resources.ts';

/** What the resources leave open, and a live run or an exported script fills in. */
export interface Filling {
  /** Undefined where the content cannot be had. The file is then only expected. */
  content(file: File, late: LateContent): string | null | undefined;
  /** The lines that install a program, ending in `ensureBinary`. */
  binary(binary: Binary): string[];
  /** Takes back the files that name one machine. */
  image?: boolean;
}

/** One call on the sh library. */
export function call(name: string, ...words: string[]): string {
  return [name, ...words.map(sh)].join(' ');
}

/** The part of a version that the program itself prints. */
export function plainVersion({ version }: Binary): string {
  return version.replace(/[-+].*/, '');
}

/** What a host records of a verified release. Of the user's own file it records the SHA-256. */
export function releaseIdentity({ product, version }: Binary): string {
  return `${product}-${version}`;
}

export function ensureBinary(binary: Binary, identity: string): string {
  return call('ensure_binary', binary.path, identity, plainVersion(binary));
}

/** A file's mode and owner, as `stat` prints them. */
export function attributes({ mode = 0o644, owner = 'root:root' }: File): [string, string] {
  return [mode.toString(8), owner];
}

function compileFile(file: File, filling: Filling): string[] {
  const { path, effect = 'restart' } = file;
  const given = file.identifies && filling.image ? null : file.content;
  const content = typeof given === 'function' ? filling.content(file, given) : given;
  if (content === null) return [call('ensure_no_file', path, effect)];
  if (content === undefined) return [call('expect_file', path)];
  if (file.merge) return [call('ensure_merged', file.merge, path, ...attributes(file), effect, content)];
  return [call(file.secret ? 'ensure_secret' : 'ensure_file', path, ...attributes(file), effect, content)];
}

function compileOne(resource: HostResource, filling: Filling): string[] {
  switch (resource.kind) {
    case 'script':
      return resource.identifies && filling.image ? [] : [resource.text];
    case 'packages': {
      const guard = resource.unlessCommand ? `${call('command', '-v', resource.unlessCommand)} >/dev/null || ` : '';
      return [guard + call('ensure_packages', ...resource.names)];
    }
    case 'user':
      return [call('ensure_user', resource.name, resource.home)];
    case 'directory':
      return [call('ensure_directory', resource.path, resource.mode.toString(8), resource.owner)];
    case 'data':
      return [call('ensure_data', resource.path, ...(resource.owner ? ['700', resource.owner] : []))];
    case 'file':
      return compileFile(resource, filling);
    case 'binary':
      return filling.binary(resource);
    case 'task':
      return [call('ensure_task', resource.name, resource.unless, resource.command, resource.undo ?? '')];
    case 'service': {
      const lines = [
        call('begin_service', resource.name, ...(resource.own ? ['own'] : [])),
        compile(resource.files, filling),
        ...(resource.restarts ? ['changed restart'] : []),
        call('finish_service', resource.check ?? '', resource.ready ?? 'true'),
      ];
      const { unlessCommand } = resource;
      return unlessCommand ? [`if ! ${call('command', '-v', unlessCommand)} >/dev/null; then`, ...lines, 'fi'] : lines;
    }
  }
}

/** Host resources as calls on the sh library. `plan`, `apply` and the exported script all run this text. */
export function compile(resources: HostResource[], filling: Filling): string {
  return resources.flatMap((resource) => compileOne(resource, filling)).join('\n');
}
