import { Failure, messageOf } from '../errors.ts';
import { isEncrypting, prepareEncryption, type Protection } from './encryption.ts';
import {
  CLUSTER_ID,
  formatGeneration,
  GENERATION,
  type Generation,
  nextGeneration,
  parseGeneration,
} from './generation.ts';
import { withLock } from './lock.ts';
import {
  changedKeys,
  protectionName,
  protectionNamed,
  readStored,
  setAside,
  type Values,
  writeStored,
} from './store.ts';

/** The cluster's secrets, under keys such as `consul/gossip-key`. Changes stay in memory until `save`. */
export interface State {
  readonly folder: string;
  /** Whether it was on disk when it was opened. */
  readonly exists: boolean;
  get(key: string): string | undefined;
  set(key: string, value: string): void;
  delete(key: string): void;
  /** The key's value, which is set to `make()` if it has none. */
  ensure(key: string, make: () => string): string;
  entries(): [string, string][];
  /** How the file is protected and how the settings want it, where the two differ. Both are from `protectionName`. */
  readonly protectionChange: { from: string; to: string } | undefined;
  /** From the next save on, the file is protected as the settings say. */
  reprotect(): void;
  /** Resolves once every change made before the call is on disk. Does nothing when there is none. */
  save(): Promise<void>;
  /** Takes in what other runs have saved since it was opened. */
  reload(): Promise<void>;
  /** A save that makes a generation waits for the listener, which also hears the keys that changed. */
  onGeneration(listener: (generation: Generation, keys: string[]) => Promise<void>): void;
  /** Copies what is on disk to a file beside it, and gives that file's path. */
  keepCopy(): Promise<string>;
}

/**
 * Reads the state folder. Nothing is written or created before the first `save`. With `keepsProtection`, saves leave the
 * file protected as it is, until `reprotect`.
 */
export async function openState(folder: string, wanted: Protection, { keepsProtection = false } = {}): Promise<State> {
  let stored = await readStored(folder);
  let settings = keepsProtection && stored ? protectionNamed(stored.protection) : wanted;
  const [from, to] = [stored?.protection, protectionName(wanted)];
  let values = new Map(stored?.values);
  let saving: Promise<void> = Promise.resolve();
  let listener: Parameters<State['onGeneration']>[0] | undefined;

  const isSaved = (): boolean =>
    stored === undefined
      ? values.size === 0
      : changedKeys(stored.values, values).length === 0 &&
        stored.protection === protectionName(settings) &&
        !stored.leftover;

  /** Gives the keys that it changed. */
  async function write(): Promise<string[]> {
    const base: Values = stored?.values ?? new Map();
    const onDisk = await readStored(folder, stored);
    const ours = new Map(values);
    const theirs = onDisk?.values ?? base;
    const conflicts = changedKeys(base, ours).filter(
      (key) => theirs.get(key) !== base.get(key) && theirs.get(key) !== ours.get(key),
    );
    if (conflicts.length > 0) {
      throw new Failure(
        `Another run changed ${conflicts.join(', ')} in ${folder} since this one began.`,
        `Its values stand, and this run's are kept in ${await setAside(folder, 'conflict', ours, settings)}. Run the command again.`,
      );
    }
    const merged = withChanges(theirs, base, ours);
    const changed = changedKeys(theirs, merged);
    if (changed.length > 0 && merged.has(CLUSTER_ID))
      merged.set(GENERATION, formatGeneration(nextGeneration(parseGeneration(merged.get(GENERATION)))));
    stored = await writeStored(folder, merged, settings, onDisk);
    // Values may have been set while the file was being written.
    values = withChanges(stored.values, ours, values);
    return changed;
  }

  async function saveNow(): Promise<void> {
    if (isSaved()) return;
    // Typing a passphrase takes longer than the lock may be held.
    if (isEncrypting(settings)) await prepareEncryption(settings);
    const changed = await withLock(folder, write).catch((error: unknown) => {
      const cure = `Check that ${folder} is yours to write and that its disk has room.`;
      throw error instanceof Failure ? error : new Failure(`The state cannot be saved: ${messageOf(error)}`, cure);
    });
    const generation = parseGeneration(stored?.values.get(GENERATION));
    if (generation && changed.length > 0) await listener?.(generation, changed);
  }

  return {
    folder,
    exists: stored !== undefined,
    get: (key) => values.get(key),
    set: (key, value) => void values.set(key, value),
    delete: (key) => void values.delete(key),
    ensure(key, make) {
      const value = values.get(key) ?? make();
      values.set(key, value);
      return value;
    },
    entries: () => [...values],
    protectionChange: from !== undefined && from !== to ? { from, to } : undefined,
    reprotect: () => void (settings = wanted),
    save: () => (saving = saving.then(saveNow, saveNow)),
    async reload() {
      const onDisk = await readStored(folder, stored);
      if (!onDisk) return;
      values = withChanges(onDisk.values, stored?.values ?? new Map(), values);
      stored = onDisk;
    },
    onGeneration: (hear) => void (listener = hear),
    keepCopy: () => setAside(folder, 'replaced', stored?.values ?? new Map(), settings),
  };
}

/** `target`, changed in the way that `before` became `after`. */
function withChanges(target: Values, before: Values, after: Values): Map<string, string> {
  const result = new Map(target);
  for (const key of changedKeys(before, after)) {
    const value = after.get(key);
    if (value === undefined) result.delete(key);
    else result.set(key, value);
  }
  return result;
}
