import { messageOf, UsageFailure } from '../errors.ts';
import { fileDigest } from '../releases/digest.ts';
import { attributes, call, compile, ensureBinary, releaseIdentity } from './compile.ts';
import type { Component } from './component.ts';
import { unifiedDiff } from './diff.ts';
import { clusterId } from './guards.ts';
import { type Obstacle, parseObstacles } from './obstacles.ts';
import { redact } from './redact.ts';
import { type Binary, type Change, type File, filesOf, type HostResource } from './resources.ts';
import type { Run } from './run.ts';

/** One host's part of one phase, ready to send. */
export interface Batch {
  script: string;
  /** Each file by its path, with the content that the script carries for it. */
  files: Map<string, { file: File; content: string | undefined }>;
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
  return { script: `${heading}\n${body}`, files, binaries: [...identities.keys()] };
}

/** The programs that the changes will install. */
export function binariesOf(batch: Batch, changes: Change[]): Binary[] {
  return batch.binaries.filter(({ path }) => changes.some(({ kind, name }) => kind === 'binary' && name === path));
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
    return report ? [{ target: host, action: report.action, kind: report.kind, name: report.name }] : [];
  });
}

async function describeFile(
  run: Run,
  batch: Batch,
  { name, action }: Change,
  detail: string,
): Promise<Partial<Change>> {
  const { file, content } = batch.files.get(name) ?? {};
  if (!file || content === undefined) return {};
  const [mode, owner, encoded = '', merged] = detail.split(' ');
  const decode = (text: string): string => redact(run.state, Buffer.from(text, 'base64').toString());
  const wanted = attributes(file).join(' ');
  const notes = [
    action === 'update' && !file.merge && `${mode} ${owner}` !== wanted && `${mode} ${owner} becomes ${wanted}`,
    file.secret && 'secret, not shown',
  ];
  const before = action === 'create' ? undefined : decode(encoded);
  return {
    diff: file.secret ? undefined : await unifiedDiff(name, before, merged ? decode(merged) : content),
    note: notes.filter(Boolean).join('; ') || undefined,
  };
}

async function changesIn(run: Run, host: string, batch: Batch, output: string): Promise<Change[]> {
  const changes: Change[] = [];
  for (const line of output.split('\n')) {
    const report = parseReport(host, line);
    if (!report) continue;
    const { detail, ...change } = report;
    changes.push(change.kind === 'file' ? { ...change, ...(await describeFile(run, batch, change, detail)) } : change);
  }
  const unknown = [...batch.files].filter(([, { content }]) => content === undefined);
  const note = 'known once earlier steps have run';
  return [...changes, ...unknown.map(([name]) => ({ target: host, action: 'create', kind: 'file', name, note }))];
}

/** What each batch would change on a host, and what stands in their way, in one round trip. The sh of `ending` rides along. */
export async function observeBatches(
  run: Run,
  host: string,
  batches: Batch[],
  ending = '',
): Promise<{ changes: Change[][]; obstacles: Obstacle[]; ending: string }> {
  const modes = call('note_modes', ...batches.flatMap(({ files }) => [...files.keys()]));
  const script = ['mode=plan', modes, ...batches.map((batch) => `${batch.script}\necho ==`), ending].join('\n');
  const output = await (await run.connection(host)).run(script);
  for (const [, text] of output.matchAll(/^notice (.*)$/gm))
    run.once(`${host} ${text}`, () => run.progress.note(`${host}: ${text}`));
  const parts = output.split(/^==\n/m);
  return {
    changes: await Promise.all(batches.map((batch, index) => changesIn(run, host, batch, parts[index] ?? ''))),
    obstacles: parseObstacles(host, output),
    ending: parts[batches.length] ?? '',
  };
}
