// A plan as a file, and how the present differs from one.
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname } from 'node:path';
import * as z from 'zod';
import { onFailure } from '../async.ts';
import { AGENTS, COMPONENT_NAMES } from '../config/components.ts';
import type { Change } from '../engine/resources.ts';
import { Failure, messageOf, UsageFailure } from '../errors.ts';
import type { Project } from '../project/project.ts';
import { fileDigest } from '../releases/digest.ts';
import { GENERATION, parseGeneration, whoRuns } from '../state/generation.ts';
import { writePrivateFile } from '../state/private-file.ts';
import type { State } from '../state/state.ts';
import { json } from '../text/escape.ts';
import { some } from '../text/words.ts';
import { readOwnFile } from './own-file.ts';

const FORMAT = 1;

const planSchema = z.object({
  format: z.literal(FORMAT),
  cluster: z.string(),
  created: z.string(),
  who: z.string(),
  scope: z.object({
    components: z.array(z.enum(COMPONENT_NAMES)).optional(),
    hosts: z.array(z.string()).optional(),
    forceVersion: z.boolean().optional(),
    adoptState: z.boolean().optional(),
  }),
  /** Which save of the state it saw. */
  state: z.string(),
  /** A digest for each key, since settings of the user's own may hold a secret. */
  configuration: z.record(z.string(), z.string()),
  changes: z.array(
    z.object({
      target: z.string(),
      action: z.string(),
      kind: z.string(),
      name: z.string(),
      note: z.string().optional(),
      diff: z.string().optional(),
      irreversible: z.boolean().optional(),
    }),
  ),
});

export type SavedPlan = z.output<typeof planSchema>;

/** The same in every checkout of the project, and for every user. */
function portable<T>({ files = [], stateFolder }: Project, value: T): T {
  const folder = dirname(files[0] ?? stateFolder);
  const plain = (text: string): string => text.replaceAll(`${folder}/`, './').replaceAll(`${homedir()}/`, '~/');
  return JSON.parse(JSON.stringify(value, (_, each: unknown) => (typeof each === 'string' ? plain(each) : each))) as T;
}

async function digestsOf(project: Project): Promise<SavedPlan['configuration']> {
  const entries = Object.entries(portable(project, project.config)).flatMap(([section, value]) =>
    typeof value === 'object'
      ? Object.entries(value).map(([key, each]) => [`${section}.${key}`, each])
      : [[section, value]],
  );
  for (const name of AGENTS) {
    const path = project.config[name]?.binary;
    // A plan says that a program changes, and not to which file.
    if (path) entries.push([`the file of ${name}.binary`, await fileDigest(path).catch(() => '')]);
  }
  const digest = (value: unknown): string =>
    createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 32);
  return Object.fromEntries(entries.map(([key, value]) => [key, digest(value)]));
}

function saveOf(state: State): string {
  const generation = parseGeneration(state.get(GENERATION));
  return generation ? `save ${generation.number} (${generation.ids[0]}), by ${generation.login}` : 'none';
}

export async function savedPlan(
  project: Project,
  { components, hosts, forceVersion, adoptState }: SavedPlan['scope'],
  state: State,
  changes: Change[],
): Promise<SavedPlan> {
  return {
    format: FORMAT,
    cluster: project.config.name,
    created: new Date().toISOString(),
    who: whoRuns(),
    scope: { components, hosts, forceVersion, adoptState },
    state: saveOf(state),
    configuration: await digestsOf(project),
    changes: portable(project, changes),
  };
}

export function readPlan(path: string): Promise<SavedPlan> {
  return readOwnFile(
    path,
    { kind: 'a plan', format: FORMAT, source: '`warrenctl plan --out FILE` writes one.' },
    planSchema,
  );
}

/** An earlier plan is replaced, and no other file. */
export async function writePlan(path: string, plan: SavedPlan): Promise<void> {
  if (existsSync(path) && !(await onFailure(readPlan(path), () => undefined)))
    throw new UsageFailure(`${path} exists, and is no plan.`, 'It was left as it is. Name another file with --out.');
  await writePrivateFile(path, json(plan), 0o644).catch((error: unknown) => {
    throw new Failure(`${path} cannot be written: ${messageOf(error)}`);
  });
}

function changeDifferences(saved: Change[], now: Change[]): string[] {
  const titleOf = ({ target, action, kind, name }: Change): string => `${target}: ${action} ${kind} ${name}`;
  const textOf = (change: Change): string =>
    JSON.stringify([titleOf(change), change.note, change.diff, change.irreversible]);
  const lacking = (these: Change[], others: Change[]): Change[] => {
    const texts = new Set(others.map(textOf));
    return these.filter((change) => !texts.has(textOf(change)));
  };
  const [gone, come] = [lacking(saved, now), lacking(now, saved)];
  const [goneTitles, comeTitles] = [new Set(gone.map(titleOf)), new Set(come.map(titleOf))];
  return [
    ...gone
      .filter((change) => !comeTitles.has(titleOf(change)))
      .map((change) => `No longer needed: ${titleOf(change)}`),
    ...come.flatMap((change) => [
      `${goneTitles.has(titleOf(change)) ? 'Differs' : 'Not in the plan'}: ${titleOf(change)}${change.note ? ` (${change.note})` : ''}`,
      ...(change.diff
        ?.trimEnd()
        .split('\n')
        .map((line) => `  ${line}`) ?? []),
    ]),
  ];
}

/** Throws unless the configuration, the state and the changes are as they were. */
export function requireSamePlan(saved: SavedPlan, now: SavedPlan): void {
  const keys = Object.keys({ ...saved.configuration, ...now.configuration });
  const edited = keys.filter((key) => saved.configuration[key] !== now.configuration[key]);
  const lines = [
    ...(saved.cluster === now.cluster ? [] : [`It is for the cluster ${saved.cluster}, and this is ${now.cluster}.`]),
    ...(edited.length > 0 ? [`The configuration differs in ${some(edited)}.`] : []),
    ...(saved.state === now.state ? [] : [`The state was at ${saved.state}, and is now at ${now.state}.`]),
    ...changeDifferences(saved.changes, now.changes),
  ];
  if (lines.length === 0) return;
  throw new Failure(
    [`The plan that ${saved.who} made at ${saved.created} no longer holds:`, ...lines].join('\n  '),
    'Nothing was changed. Make a new plan, and review it.',
  );
}
