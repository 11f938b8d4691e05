// Data is damaged if its program starts on an empty folder, and with the same settings ends on a copy of that data.
import { joinParts } from '../../host/library.ts';
import { call } from '../compile.ts';
import type { Run } from '../run.ts';
import { dataOn, lastWords, onHost, serviceOn } from './disk.ts';
import type { Roster } from './roster.ts';
import type { Damage } from './rules.ts';

function outcomes(run: Run, host: string): Map<string, Promise<unknown>> {
  return run.once(`trials on ${host}`, () => new Map());
}

/** A trial takes seconds, so its outcome stands until the host is changed. */
export function triedOnce<T>(run: Run, host: string, kind: string, attempt: () => Promise<T>): Promise<T> {
  const outcome = outcomes(run, host).get(kind) ?? attempt();
  outcomes(run, host).set(kind, outcome);
  return outcome as Promise<T>;
}

export function forgetTrials(run: Run, host: string): void {
  outcomes(run, host).clear();
}

function tryData(run: Run, { kind, store, port, trial }: Roster, host: string): Promise<Damage | undefined> {
  return triedOnce(run, host, kind, async () => {
    const { render, config } = run.stack;
    const { parts = store.parts, cache = [], scratch = '' } = trial;
    const attempt = ['attempt_agent', render('host/sandbox.sh'), trial.command(config), String(port), scratch];
    const judge = call('judge_data', store.folder, parts.join(' '), cache.join(' '), 'copy_parts', ...attempt);
    const [outcome, ...log] = (await onHost(run, host, [joinParts(render, 'host', ['trial']), judge])).split('\n');
    return outcome ? { isInCache: outcome === 'cache', words: lastWords(log) } : undefined;
  });
}

/** Disks do not fail all at once. A setting that the old data does not go with does. */
async function failsEverywhere(run: Run, roster: Roster): Promise<boolean> {
  const hosts = roster.hosts(run.stack);
  if (hosts.length < 2) return false;
  const services = await run.onEach(hosts, ({ name }) => serviceOn(run, name, roster.service, roster.port));
  if (services.some(({ isUp }) => isUp)) return false;
  const alike = await run.onEach(
    hosts,
    async ({ name }) => (await dataOn(run, name, roster.store)).state === 'whole' && tryData(run, roster, name),
  );
  return alike.every(Boolean);
}

/** For a member that does not start. Undefined where its data is not the cause, or that cannot be told. */
export async function damageOn(run: Run, roster: Roster, host: string): Promise<Damage | undefined> {
  const damage = await tryData(run, roster, host);
  return damage && !damage.isInCache && (await failsEverywhere(run, roster)) ? undefined : damage;
}
