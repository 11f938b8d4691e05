import type { State } from '../../state/state.ts';
import { protectionNamed } from '../../state/store.ts';
import type { Change } from '../../engine/resources.ts';

function inWords(name: string): string {
  const { passphrase, recipients } = protectionNamed(name);
  if (recipients) return `encrypted for ${recipients.length} ${recipients.length === 1 ? 'recipient' : 'recipients'}`;
  return passphrase ? 'encrypted with a passphrase' : 'not encrypted';
}

/** A change in who can read the state's keys, as a line of the plan. */
export function protectionChanges({ protectionChange, folder }: State): Change[] {
  if (!protectionChange) return [];
  const { from, to } = protectionChange;
  const [before, after] = [protectionNamed(from), protectionNamed(to)];
  const only = (these: string[] = [], others: string[] = []): string[] => these.filter((key) => !others.includes(key));
  const [added, removed] = [only(after.recipients, before.recipients), only(before.recipients, after.recipients)];
  const seen = 'the keys that they have seen still work, and need rotating';
  const notes = [
    `from ${inWords(from)} to ${inWords(to)}`,
    to === 'none' && 'the keys will be written in the clear',
    added.length > 0 && `adds ${added.join(', ')}`,
    removed.length > 0 && to !== 'none' && `takes out ${removed.join(', ')}: ${seen}`,
    before.passphrase && to !== 'none' && `shuts out those who know the passphrase: ${seen}`,
  ];
  const note = notes.filter(Boolean).join('; ');
  return [
    { target: 'state', action: 'update', kind: 'protection of', name: folder, note, irreversible: from !== 'none' },
  ];
}
