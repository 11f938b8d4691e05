// Turns what a host reported while planning into changes for people, and finds those that must not be made.
import { compareVersions } from '../version.ts';
import { type Batch, parseReport } from './batch.ts';
import { attributes, call } from './compile.ts';
import { unifiedDiff } from './diff.ts';
import { HOST_NAME, IDENTITY_CURE, identityEdits, wrongName } from './identity.ts';
import { type Obstacle, parseObstacles } from './obstacles.ts';
import { redact } from './redact.ts';
import type { Binary, Change } from './resources.ts';
import { Run, versionKey } from './run.ts';

/** What a report adds to its change, and why the change must not be made. */
type Reading = Partial<Change> & { refusals?: Omit<Obstacle, 'host'>[] };

const MANAGED = 'Managed by warrenctl';
export const FORCE = 'To go on all the same, take a backup and add --force-version.';

async function readFile(run: Run, batch: Batch, { name, action }: Change, detail: string): Promise<Reading> {
  const { file, content } = batch.files.get(name) ?? {};
  if (!file || typeof content !== 'string') return {};
  const [mode, owner, encoded = '', merged] = detail.split(' ');
  const decode = (text: string): string => redact(run.state, Buffer.from(text, 'base64').toString());
  const wanted = attributes(file).join(' ');
  const before = action === 'create' ? undefined : decode(encoded);
  const after = merged ? decode(merged) : content;
  const { mask = String, identity } = file;
  const diff = file.secret ? undefined : await unifiedDiff(name, before && mask(before), mask(after));
  const notes = [
    action === 'update' && !file.merge && `${mode} ${owner}` !== wanted && `${mode} ${owner} becomes ${wanted}`,
    (file.secret || (!diff && before !== after)) && 'secret, not shown',
  ];
  // Somebody else's file says nothing about this cluster.
  const [was, is] = identity && before?.includes(MANAGED) ? [identity(before), identity(after)] : [{}, {}];
  const [oldName, newName] = [was[HOST_NAME], is[HOST_NAME]];
  const edits =
    oldName && newName && oldName !== newName
      ? [wrongName(run, oldName, newName)]
      : identityEdits(was, is).map((message) => ({ message, cure: IDENTITY_CURE }));
  const refusals = edits.map((words) => ({ id: 'identity.changed', ...words }));
  return { diff, note: notes.filter(Boolean).join('; ') || undefined, refusals };
}

/** Why a program may not go from one version to another, or undefined where it may. */
export function whyNotStep({ product, version, whyNotFrom }: Binary, from: string): string | undefined {
  if (compareVersions(version, from) < 0)
    return `${product} cannot go back from ${from} to ${version}: its data may have been migrated`;
  return whyNotFrom?.(from);
}

/** `detail` is the version that the host has, or `data` where it has only the data that one left. */
function readBinary(run: Run, batch: Batch, { name }: Change, detail: string): Reading {
  const binary = batch.binaries.find(({ path }) => path === name);
  const from = detail === 'data' ? run.state.get(versionKey(name)) : detail;
  if (!binary || !from || compareVersions(from, binary.version) === 0) return {};
  const reason = run.forcesVersion ? undefined : whyNotStep(binary, from);
  const cure = `Set ${batch.component}.version to ${from}, or to a release that it can go to. ${FORCE}`;
  return {
    note: `from ${from} to ${binary.version}`,
    irreversible: true,
    refusals: reason ? [{ id: 'version.refused', message: `${reason}.`, cure }] : [],
  };
}

/** The changes in one batch's output, with their diffs. */
async function describeChanges(
  run: Run,
  host: string,
  batch: Batch,
  output: string,
): Promise<{ changes: Change[]; obstacles: Obstacle[] }> {
  const changes: Change[] = [];
  const obstacles = parseObstacles(host, output);
  for (const report of output.split('\n').flatMap((line) => parseReport(host, line) ?? [])) {
    const { detail, ...change } = report;
    const read = { file: readFile, binary: readBinary }[change.kind];
    const { refusals = [], ...more } = (await read?.(run, batch, change, detail)) ?? {};
    changes.push({ ...change, ...more });
    obstacles.push(...refusals.map(({ id, ...words }) => ({ id, host, ...words })));
  }
  for (const [name, { content }] of batch.files) {
    const note = 'known once earlier steps have run';
    if (content === undefined) changes.push({ target: host, action: 'create', kind: 'file', name, note });
  }
  return { changes, obstacles };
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
  const found = await Promise.all(batches.map((batch, index) => describeChanges(run, host, batch, parts[index] ?? '')));
  return {
    changes: found.map(({ changes }) => changes),
    obstacles: [...found.flatMap(({ obstacles }) => obstacles), ...parseObstacles(host, parts[batches.length] ?? '')],
    ending: parts[batches.length] ?? '',
  };
}
