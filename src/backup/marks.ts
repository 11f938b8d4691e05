import { Failure } from '../errors.ts';
import type { State } from '../state/state.ts';

/** While a restore is under way, this key names its backup, and those below it the parts that are done. */
export const RESTORING = 'public/restoring';

/** Any other command would fill the gaps with a new CA and new secrets. */
export function refuseHalfRestored(state: State): void {
  if (!state.get(RESTORING)) return;
  throw new Failure(
    `The restore of the backup made at ${state.get(RESTORING)} has not finished.`,
    'Run `warrenctl restore` again with the same file. To cancel it, run `warrenctl destroy --purge`.',
  );
}

export async function endRestore(state: State): Promise<void> {
  const marks = state.entries().filter(([key]) => key.startsWith(RESTORING));
  for (const [key] of marks) state.delete(key);
  if (marks.length > 0) await state.save();
}
