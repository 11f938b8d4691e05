import { posix } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ifAvailable } from '../../async.ts';
import { RECORDS } from '../../host/library.ts';
import { lasting, parseSurvey, type Survey, surveyCalls, surveyFunctions } from '../../host/survey.ts';
import { fileNeeds, releaseNeeds } from '../../releases/needs.ts';
import type { Component } from '../component.ts';
import { FIREWALL_RULE } from '../firewall.ts';
import { readListeners } from '../listeners.ts';
import type { Obstacle } from '../obstacles.ts';
import { during } from '../progress.ts';
import { type Requirements, runs } from '../requirements.ts';
import type { Change } from '../resources.ts';
import type { Run } from '../run.ts';
import { type Host, type Member, namesOf } from '../stack.ts';
import { programsDue, type Step } from '../step.ts';
import { hostObstacles, type Program, type Subject, type Tenant } from './host-rules.ts';
import { unreachablePorts } from './reachability.ts';

/** A port counts as taken only if it still is after this time. */
const SECOND_LOOK_MS = 1000;

/** What a plan has found so far. */
export interface Findings {
  steps: Step[];
  /** Of the hosts that have changes of their own, and so were surveyed as they were read. */
  surveys: Map<string, Survey>;
  /** A service did not answer, so every component is looked at for the cause. */
  isStuck?: boolean;
}

/** The line of sh that surveys a host for all that the steps might put on it. */
export function surveyLine(run: Run, steps: Step[], host: Host): string {
  const data = run.components.flatMap((component) => Object.keys(component.requires?.(run.stack, host)?.disk ?? {}));
  const programs = steps.flatMap(({ batches }) => batches.get(host.name)?.binaries ?? []);
  return surveyCalls([...new Set([RECORDS, ...data, ...programs.map(({ path }) => posix.dirname(path))])]);
}

function changesOf({ steps }: Findings, component: Component): Change[] {
  return steps.flatMap((step) => (step.component.name === component.name ? step.changes : []));
}

function programsFor(run: Run, { steps }: Findings, host: Host): Promise<Program[]> {
  return run.onEach(programsDue(steps, [host]), async ({ component, binary, replaces }) => {
    const { supplied, product, version, path } = binary;
    const needs = supplied
      ? await run.once(`needs ${supplied}`, () => fileNeeds(supplied))
      : releaseNeeds({ product, version, arch: host.facts.arch });
    return { ...needs, name: supplied ?? `${product} ${version}`, component: component.name, path, replaces };
  });
}

/** What a component takes of a host. The brokers take it only of some of the workers, which takes a look to tell. */
async function placedOn(
  run: Run,
  component: Component,
  host: Host,
  changing: string[],
): Promise<Requirements | undefined> {
  const requirements = component.requires?.(run.stack, host);
  if (!requirements || !('job' in requirements.runsAs)) return requirements;
  // A run that leaves the component alone must not wait for its service.
  if (!changing.includes(component.name)) return undefined;
  const names = await run.once("the brokers' hosts", () => ifAvailable(run.brokers.hosts(run)));
  if (!names?.includes(host.name)) return undefined;
  const isPlaced = ({ name }: Member): boolean => names.includes(name);
  return { ...requirements, ports: requirements.ports.map((port) => ({ ...port, from: port.from.filter(isPlaced) })) };
}

async function subjectOf(run: Run, findings: Findings, changing: string[], host: Host): Promise<Subject[]> {
  const placed: { component: Component; requirements: Requirements }[] = [];
  for (const component of run.components) {
    const requirements = await placedOn(run, component, host, changing);
    if (requirements) placed.push({ component, requirements });
  }
  if (!placed.some(({ component }) => changing.includes(component.name))) return [];
  const connection = await run.connection(host.name);
  const script = (): string => `${surveyFunctions(run.stack.render)}\n${surveyLine(run, findings.steps, host)}`;
  const survey = findings.surveys.get(host.name) ?? parseSurvey(await connection.run(script()));
  if (!survey) return [];
  const tenantsOf = ({ listeners }: Survey): Tenant[] =>
    placed.map(({ component, requirements }) => {
      const { runsAs } = requirements;
      const own = changesOf(findings, component).filter(({ target }) => target === host.name);
      const isRunning = listeners.some((listener) => runs(requirements, listener));
      const isInstalled = 'program' in runsAs && connection.live.installed.has(runsAs.program);
      const isComing = own.some(({ kind }) => kind === 'binary') && !isInstalled;
      return {
        ...requirements,
        component: component.name,
        isChanging: changing.includes(component.name),
        isNew: isComing || (!isInstalled && !isRunning),
        opensPorts: own.some(({ kind, action }) => kind === FIREWALL_RULE && action === 'create'),
      };
    });
  const subject = { host, survey, tenants: tenantsOf(survey), programs: await programsFor(run, findings, host) };
  if (!hostObstacles(subject).some(({ id }) => id === 'port.taken')) return [subject];

  await sleep(SECOND_LOOK_MS);
  const steady = { ...survey, listeners: lasting(survey.listeners, await readListeners(run, host.name)) };
  return [{ ...subject, survey: steady, tenants: tenantsOf(steady) }];
}

async function subjectsOf(run: Run, findings: Findings, changing: string[]): Promise<Subject[]> {
  return (await run.onEach(run.stack.hosts, (host) => subjectOf(run, findings, changing, host))).flat();
}

/** Looks for what would stop the components that have changes. With nothing to change it asks no host. */
export async function findObstacles(run: Run, components: Component[], findings: Findings): Promise<Obstacle[]> {
  const changed = components.filter((component) => changesOf(findings, component).length > 0);
  const changing = (findings.isStuck ? components : changed).map(({ name }) => name);
  if (changing.length === 0) return [];
  return during(run.progress, 'hosts', 'looking for obstacles', async () => {
    const subjects = await subjectsOf(run, findings, changing);
    const [unreachable, own] = await Promise.all([
      unreachablePorts(run, subjects),
      run.onEach(findings.steps, async ({ component, phase }) =>
        changed.includes(component) ? ((await phase.obstacles?.(run, changesOf(findings, component))) ?? []) : [],
      ),
    ]);
    return [...subjects.flatMap(hostObstacles), ...unreachable, ...own.flat()];
  });
}

/** The ports of these components that are closed, though their firewall rules are in place. */
export async function stillUnreachable(run: Run, ...components: Component[]): Promise<Obstacle[]> {
  const names = namesOf(components);
  return unreachablePorts(run, await subjectsOf(run, { steps: [], surveys: new Map() }, names));
}
