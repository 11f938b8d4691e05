import { messageOf, UsageFailure } from '../errors.ts';
import { fileDigest } from '../releases/digest.ts';
import { call, compile, ensureBinary, releaseIdentity } from './compile.ts';
import type { Component } from './component.ts';
import { clusterId } from './identity.ts';
import { type Binary, type Change, type File, filesOf, type HostResource } from './resources.ts';
import type { Run } from './run.ts';

/** One host's part of one phase, ready to send. */
export interface Batch {
  component: string;
  script: string;
  /** Each file by its path, with the content that the script carries for it. */
  files: Map<string, { file: File; content: string | null | undefined }>;
  binaries: Binary[];
}

function identityOf(run: Run, binary: Binary): Promise<string> {
  const { supplied, product } = binary;
  if (!supplied) return Promise.resolve(releaseIdentity(binary));
  return run.once(`digest ${supplied}`, () =>
    fileDigest(supplied).catch((error: unknown) => {
      throw new UsageFailure(`The ${product} binary cannot be read: ${messageOf(error)}`);
    }),
  );
}

/** Fills in secrets and compiles. New secrets are only in memory until the state is saved. */
export async function buildBatch(run: Run, component: Component, resources: HostResource[]): Promise<Batch> {
  const files: Batch['files'] = new Map();
  const identities = new Map<Binary, string>();
  for (const file of filesOf(resources)) {
    if (file.kind === 'binary') identities.set(file, await identityOf(run, file));
    else if (file.content !== null) {
      files.set(file.path, {
        file,
        content: typeof file.content === 'string' ? file.content : await file.content(run),
      });
    }
  }
  const body = compile(resources, {
    content: ({ path }) => files.get(path)?.content,
    binary: (binary) => [ensureBinary(binary, identities.get(binary) ?? '')],
  });
  const heading = call('component', component.name, ...(component.holdsKeys ? [clusterId(run.state)] : []));
  return { component: component.name, script: `${heading}\n${body}`, files, binaries: [...identities.keys()] };
}

/** A line that the sh library's `report` printed, with the detail that came with it. */
export function parseReport(host: string, line: string): (Change & { detail: string }) | undefined {
  const [action, kind, name, detail] = line.split('\t');
  if (!action || action === 'obstacle' || !kind || !name || detail === undefined) return undefined;
  return { target: host, action, kind, name, detail };
}

/** The changes in a batch's output, without diffs. */
export function parseReports(host: string, output: string): Change[] {
  return output.split('\n').flatMap((line) => {
    const report = parseReport(host, line);
    if (!report) return [];
    const { detail, ...change } = report;
    return [change.action === 'keep' ? { ...change, note: detail } : change];
  });
}
