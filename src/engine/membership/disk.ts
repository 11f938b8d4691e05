// What a member's host has of its data, and how its service stands.
import { parseData } from '../../host/facts.ts';
import { joinParts } from '../../host/library.ts';
import { timestamp } from '../../text/words.ts';
import { call } from '../compile.ts';
import type { Run } from '../run.ts';

/** Where a member keeps its data. The paths are below `folder`. */
export interface Store {
  folder: string;
  /** The files that it cannot do without, as sh patterns. `|` parts those of which one will do. */
  needs: string[];
  /** The one among them that holds its id. */
  idFile?: string;
  /** What is set aside when it starts anew. */
  parts: string[];
}

export interface Data {
  state: 'none' | 'partial' | 'whole';
  id?: string;
}

export interface ServiceState {
  isUp: boolean;
  /** It is started again and again, or has been given up. */
  isFailing: boolean;
  /** Its latest lines, unless it is up. */
  log: string[];
}

const MEND_SECONDS = 1800;

export function patternsOf({ folder, needs }: Store): string[] {
  return needs.flatMap((need) => need.split('|').map((path) => `${folder}/${path}`));
}

export function dataIn(found: Map<string, string>, { folder, needs, idFile }: Store): Data {
  const has = needs.filter((need) => need.split('|').some((path) => found.has(`${folder}/${path}`)));
  const state = has.length === needs.length ? 'whole' : has.length > 0 ? 'partial' : 'none';
  return { state, id: idFile && found.get(`${folder}/${idFile}`) };
}

/** Runs lines that call the functions of mend.sh, in one round trip. */
export async function onHost(run: Run, host: string, lines: string[]): Promise<string> {
  const functions = joinParts(run.stack.render, 'host', ['data', 'mend']);
  return (await run.connection(host)).run([functions, ...lines].join('\n'), { seconds: MEND_SECONDS });
}

/** Until this run has changed something, the facts tell, and it takes no round trip. */
export async function dataOn(run: Run, host: string, store: Store): Promise<Data> {
  if (!run.hasChanged) return dataIn((await run.connection(host)).live.data, store);
  return dataIn(parseData(await onHost(run, host, [call('print_data', ...patternsOf(store))])), store);
}

export async function serviceOn(run: Run, host: string, service: string, port?: number): Promise<ServiceState> {
  const [state, ...log] = (await onHost(run, host, [call('print_service', service, String(port ?? ''))])).split('\n');
  return { isUp: state === 'up', isFailing: state === 'failing', log: log.filter((line) => line.trim()) };
}

/** A new name, in a data folder, for what is set aside there. A purge takes it along. */
export function asideName(): string {
  return `warrenctl-aside-${timestamp()}`;
}

/** The line of a log that best says why a program ended. The init system's own lines come after it. */
export function lastWords(log: string[]): string {
  const own = log.filter((line) => line.trim() && !/^(Start|Stopp)(ed|ing) |^\S+\.service: /.test(line));
  const crash = own.findLast((line) => /^(panic|fatal error):/.test(line));
  const isOfTrace = /^\s|^goroutine |\)$/.test(own.at(-1) ?? '');
  const error = own.slice(-25).findLast((line) => /error|fail|panic|fatal/i.test(line));
  return ((isOfTrace && crash) || error || own.at(-1) || 'its log is empty.').trim();
}
