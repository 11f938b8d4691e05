import { waitFor } from '../async.ts';
import type { ComponentName } from '../components/names.ts';
import { manages } from '../config/rule.ts';
import type { Component } from '../engine/component.ts';
import type { Backup, Files } from '../engine/life.ts';
import { during } from '../engine/progress.ts';
import { Run } from '../engine/run.ts';
import type { Manifest } from './archive.ts';
import type { Spool } from './content.ts';

/** Long enough for an election. */
const PATIENCE_SECONDS = 15;

/** The components that have a share in a backup. What refers to a token or a user comes before what keeps it. */
export function inSavingOrder(components: Component[]): { name: ComponentName; backup: Backup }[] {
  return components
    .flatMap(({ name, backup }) => (backup ? [{ name, backup }] : []))
    .toReversed()
    .sort((a, b) => Number(a.backup.isSavedLast ?? false) - Number(b.backup.isSavedLast ?? false));
}

/** Takes each component's snapshot. Those that warrenctl does not run are only named. */
export async function saveComponents(
  run: Run,
  components: Component[],
  spool: Spool,
): Promise<{ parts: Manifest['parts']; files: Files; external: string[] }> {
  const parts: Manifest['parts'] = {};
  const files: Files = {};
  const external: string[] = [];
  for (const { name, backup } of inSavingOrder(components)) {
    if (!manages(run.config, name)) {
      external.push(name);
      continue;
    }
    const own = await during(run.progress, name, 'saving', () =>
      waitFor(`the data of ${name}`, PATIENCE_SECONDS, () => backup.save(run, spool)),
    );
    parts[name] = { ...backup.describe(run.config), files: Object.keys(own) };
    Object.assign(files, own);
  }
  return { parts, files, external };
}
