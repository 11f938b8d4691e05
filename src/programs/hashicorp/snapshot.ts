// Taking and restoring a raft snapshot, which Consul, Vault and Nomad do alike.
import { pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import { Unavailable } from '../../errors.ts';
import { Api } from '../../net/api.ts';
import type { Request } from '../../net/request.ts';

const SECONDS = 6 * 3600;
const TAIL = 2 ** 14;

/** It may be larger than the memory, and can be read more than once. */
export type Snapshot = NonNullable<Request['upload']>;

export interface Keeper {
  keep(body: AsyncIterable<Uint8Array>): Promise<Snapshot>;
}

/** A snapshot is a gzipped tar file whose last entries are its checksums. */
async function isWhole(snapshot: Snapshot): Promise<boolean> {
  let tail = Buffer.alloc(0);
  const read = async (plain: AsyncIterable<Buffer>): Promise<void> => {
    for await (const chunk of plain) tail = Buffer.concat([tail.subarray(-TAIL), chunk]);
  };
  return pipeline(snapshot.read(), createGunzip({ chunkSize: 4 * TAIL }), read).then(
    () => tail.includes('SHA256SUMS'),
    () => false,
  );
}

/** A snapshot is streamed, so one that fails half way still has the status of a success. */
export async function takeSnapshot(program: string, api: Api, path: string, keeper: Keeper): Promise<Snapshot> {
  let snapshot: Snapshot | undefined;
  await api.demand({ path, seconds: SECONDS, download: async (body) => (snapshot = await keeper.keep(body)) });
  if (snapshot && (await isWhole(snapshot))) return snapshot;
  throw new Unavailable(`${program}'s snapshot was cut short.`, `Read the log of ${program}'s leader.`);
}

export async function sendSnapshot(
  api: Api,
  method: string,
  path: string,
  upload: Snapshot | undefined,
): Promise<void> {
  await api.demand({ method, path, upload, seconds: SECONDS });
}
