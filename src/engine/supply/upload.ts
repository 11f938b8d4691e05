import { stat } from 'node:fs/promises';
import { packedCopy } from '../../releases/packed.ts';
import { sizeOf } from '../../text/words.ts';
import { during } from '../progress.ts';
import type { Run } from '../run.ts';
import type { Host } from '../stack.ts';

const SHOW_MS = 1000;

export interface Parcel {
  /** For people. */
  name: string;
  /** The component whose `destroy` takes away what an interrupted run leaves. */
  component: string;
  /** The file on this machine, and where each host is to have it. */
  local: string;
  remote: string;
  /** Where a host may have the very file already. */
  installed?: string;
  /** Ports that are likely to be open between the hosts. */
  ports: number[];
}

export function describeTransfer(sent: number, size: number, seconds: number): string {
  const rate = sent / seconds;
  return `${sizeOf(sent)} of ${sizeOf(size)}, ${sizeOf(rate)}/s, ${Math.ceil((size - sent) / rate)} s left`;
}

async function send(
  run: Run,
  { name, local, remote }: Parcel,
  digest: string,
  packed: string | undefined,
  host: Host,
): Promise<void> {
  const [{ size }, start] = [await stat(packed ?? local), Date.now()];
  let shown = start;
  function onSent(bytes: number): void {
    if (Date.now() - shown < SHOW_MS) return;
    shown = Date.now();
    run.progress.step(host.name, `upload ${name}: ${describeTransfer(bytes, size, (shown - start) / 1000)}`);
  }
  const connection = await run.connection(host.name);
  await during(run.progress, host.name, `upload ${name}`, () =>
    connection.upload({ local: packed ?? local, remote, isPacked: packed !== undefined, digest, onSent }),
  );
  const seconds = (Date.now() - start) / 1000;
  run.progress.note(`${host.name}: sent ${name}, ${sizeOf(size)} at ${sizeOf(size / seconds)}/s`);
}

/** One file has the uplink at a time, so that the one that is needed first is there first. */
export function upload(run: Run, parcel: Parcel, digest: string, hosts: Host[]): Promise<unknown> {
  const uplink = run.once('uplink', (): { last: Promise<unknown> } => ({ last: Promise.resolve() }));
  const packing = packedCopy(parcel.local, digest);
  const sending = uplink.last.then(async () => {
    const packed = await packing;
    return run.onEach(hosts, (host) => send(run, parcel, digest, packed, host));
  });
  uplink.last = sending.catch(() => {});
  return sending;
}
