// What follows from an observation. All of it is plain data, made by pure rules.
import type { ComponentName } from '../../config/components.ts';
import type { Change } from '../resources.ts';

/** Why checks fail, or why a wait goes on. */
export interface Cause {
  /** A stable name for programs, such as `disk.full`. */
  id: string;
  /** Absent where it concerns a whole cluster. */
  host?: string;
  /** Absent where it concerns all that runs on the host. */
  component?: ComponentName;
  message: string;
  cure: string;
}

/** One thing to do. It can be done again. */
export interface Step {
  /** The same at each look, for as long as the step is needed. */
  id: string;
  host?: string;
  /** Its lines in the plan. */
  changes: Change[];
  /** It is taken only once it has been needed for this long, since the fault may pass by itself. */
  afterSeconds?: number;
}

/** Why the loop must not go on. */
export interface Refusal<S> extends Pick<Cause, 'host' | 'message' | 'cure'> {
  /** That of its cause, if it has one. */
  id?: string;
  /** It holds only once it has lasted this long. */
  afterSeconds?: number;
  /** What would mend it, and could lose data. Only `recover` takes this step. */
  withheld?: S;
}

/** What one rule makes of one case. */
export interface Finding<S> {
  steps?: S[];
  refusal?: Refusal<S>;
  cause?: Cause;
}

/** By their names, and in order. A rule that does not apply gives nothing. */
export type Rules<Case, S> = Record<string, (each: Case) => Finding<S> | undefined | false>;

export interface Decision<S> {
  /** The names of the rules that found something. */
  rules: string[];
  steps: S[];
  refusals: Refusal<S>[];
  causes: Cause[];
}

/** For each case, the first rule that applies decides. One that gives an empty finding leaves the case alone. */
export function decideBy<Case, S>(rules: Rules<Case, S>, cases: Case[]): Decision<S> {
  const decision = together<S>();
  for (const each of cases) {
    for (const [name, rule] of Object.entries(rules)) {
      const finding = rule(each);
      if (!finding) continue;
      if (Object.keys(finding).length > 0) decision.rules.push(name);
      decision.steps.push(...(finding.steps ?? []));
      if (finding.refusal) decision.refusals.push(finding.refusal);
      if (finding.cause) decision.causes.push(finding.cause);
      break;
    }
  }
  return decision;
}

export function together<S>(...decisions: Decision<S>[]): Decision<S> {
  return {
    rules: decisions.flatMap(({ rules }) => rules),
    steps: decisions.flatMap(({ steps }) => steps),
    refusals: decisions.flatMap(({ refusals }) => refusals),
    causes: decisions.flatMap(({ causes }) => causes),
  };
}

/** The message and the cure of one failure that stands for all of these. */
export function wordsOf(all: Pick<Cause, 'message' | 'cure'>[]): [message: string, cure: string] {
  const lines = (texts: string[]): string => [...new Set(texts)].join('\n');
  return [lines(all.map(({ message }) => message)), lines(all.map(({ cure }) => cure))];
}
