import { call } from '../../engine/compile.ts';
import type { File, Script } from '../../engine/resources.ts';
import { joinParts } from '../../host/library.ts';
import type { Render } from '../../text/templates.ts';

/** One call on the sh functions in templates/dns. */
export function step(name: string, ...words: string[]): Script {
  return { kind: 'script', text: call(name, ...words) };
}

/** The functions in these files of templates/dns, after those that read the host's resolver. */
export function functions(render: Render, ...parts: string[]): string {
  return `${joinParts(render, 'host', ['resolver'])}\n${joinParts(render, 'dns', parts)}`;
}

export function file(path: string, content: string | null, more: Partial<File> = {}): File {
  return { kind: 'file', path, content, ...more };
}

export function program(path: string, content: string | null): File {
  return file(path, content, { mode: 0o755 });
}
