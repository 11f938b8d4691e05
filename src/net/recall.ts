// While a run only reads, each question is asked once. So what will be needed later can be asked for at the start.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Request, Response } from './request.ts';

type Answers = Map<object, Map<string, Promise<Response>>>;

const memory = new AsyncLocalStorage<{ answers: Answers | undefined }>();

/** Within `work`, which must neither change anything nor wait for a change before it stops this, a GET that was answered is not sent again. */
export async function recalling<T>(work: () => Promise<T>): Promise<T> {
  if (memory.getStore()?.answers) return work();
  const store = { answers: new Map() as Answers | undefined };
  try {
    return await memory.run(store, work);
  } finally {
    store.answers = undefined;
  }
}

/** The reading is over, also for the rest of `work`. */
export function stopRecalling(): void {
  const store = memory.getStore();
  if (store) store.answers = undefined;
}

/** Whether a request changes nothing: a GET, or any while a run only reads. */
export function onlyReads({ method = 'GET' }: Request): boolean {
  return method === 'GET' || memory.getStore()?.answers !== undefined;
}

export function recalled(client: object, request: Request, send: () => Promise<Response>): Promise<Response> {
  const all = memory.getStore()?.answers;
  if (!all || (request.method ?? 'GET') !== 'GET' || request.download) return send();
  const own = all.get(client) ?? new Map<string, Promise<Response>>();
  const key = JSON.stringify([request.path, request.headers]);
  const answer = own.get(key) ?? send();
  all.set(client, own.set(key, answer));
  answer.then(
    ({ status }) => status === 200 || status === 404 || own.delete(key),
    () => own.delete(key),
  );
  return answer;
}
