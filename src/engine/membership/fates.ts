// When a quorum is lost, and what to say of it. Each is a function of what was observed.
import type { ComponentName } from '../../config/components.ts';
import { Failure } from '../../errors.ts';
import { listed } from '../../text/words.ts';
import { wordsOf } from '../loop/decision.ts';
import { quorumOf } from '../quorum-rules.ts';
import type { Change } from '../resources.ts';

/** How a member of the record stands. `silent` does not answer, and `dropped` is no longer in the configuration. */
export type Fate = 'whole' | 'moved' | 'empty' | 'damaged' | 'silent' | 'dropped';

/** Whether those that have their data, where the others look for it, are too few. A cluster that is all empty starts anew. */
export function hasLostQuorum(fates: Fate[]): boolean {
  if (fates.every((fate) => fate === 'empty')) return false;
  return fates.filter((fate) => fate === 'whole').length < quorumOf(fates.length);
}

/** Only those that have data go into a recovered cluster, so an empty one never outvotes them. */
export function survivorsOf(fates: Record<string, Fate>): string[] {
  return Object.keys(fates).filter((name) => fates[name] === 'whole' || fates[name] === 'moved');
}

export interface Loss {
  component: ComponentName;
  program: string;
  fates: Record<string, Fate>;
}

const FATES: Record<Exclude<Fate, 'whole'>, string> = {
  moved: 'a new address on',
  empty: 'no data on',
  damaged: 'damaged data on',
  silent: 'no answer from',
  dropped: 'the configuration no longer has',
};

export function withFate({ fates }: Pick<Loss, 'fates'>, ...wanted: Fate[]): string[] {
  return Object.keys(fates).filter((name) => wanted.some((fate) => fates[name] === fate));
}

export function cureForAbsent(hosts: string[]): string {
  const recover = `warrenctl recover ${hosts.map((name) => `--gone ${name}`).join(' ')}`;
  return `Bring back ${listed(hosts)}. Only if that can never be done, run \`${recover}\`.`;
}

/** Nobody has asked them, and they may well run. */
function cureForDropped(hosts: string[]): string {
  return `Put ${listed(hosts)} back into the configuration, so that warrenctl can look. For a host that then does not answer, it says how to go on.`;
}

export function describeLoss(loss: Loss): { message: string; cure: string } {
  const reasons = Object.entries(FATES).flatMap(([fate, words]) => {
    const names = withFate(loss, fate as Fate);
    return names.length > 0 ? [`${words} ${listed(names)}`] : [];
  });
  const message = `${loss.program} has lost its quorum: ${reasons.join('; ')}.`;
  const [silent, dropped] = [withFate(loss, 'silent'), withFate(loss, 'dropped')];
  if (dropped.length > 0) return { message, cure: cureForDropped(dropped) };
  if (silent.length > 0) return { message, cure: cureForAbsent(silent) };
  if (survivorsOf(loss.fates).length > 0) return { message, cure: 'Run `warrenctl recover`.' };
  return {
    message,
    cure: 'No server has data that `warrenctl recover` could start from. If a disk is only not mounted, mount it. Else restore a backup on new hosts, and keep these disks until that has worked.',
  };
}

/** Too few members are left to agree on anything. Only `recover` goes on from there. */
export class QuorumLost extends Failure {
  constructor(losses: Loss[]) {
    super(...wordsOf(losses.map(describeLoss)));
  }
}

/** It goes on from `survivors`, whose data is copied to `aside`. `outcome` follows their names, and says what may be lost. */
export function recoveryChanges(
  { component, program }: Loss,
  { kind, folder, aside }: Record<'kind' | 'folder' | 'aside', string>,
  { survivors, rebuilt, outcome }: { survivors: string[]; rebuilt: string[]; outcome: string },
): Change[] {
  const [copied, setAside] = [`to ${aside} within it`, `its data is set aside in ${folder}`];
  const note = `from ${listed(survivors)}${outcome}`;
  return [
    ...survivors.map((target) => ({ target, action: 'copy', kind: 'data folder', name: folder, note: copied })),
    ...rebuilt.map((target) => ({ target, action: 'rebuild', kind, name: target, note: setAside })),
    { target: component, action: 'recover', kind: 'quorum of', name: program, note, irreversible: true },
  ];
}
