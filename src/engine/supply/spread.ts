// Brings a large file to many hosts. This machine sends it once, and the hosts pass it on.
import { randomBytes } from 'node:crypto';
import { stat } from 'node:fs/promises';
import { joinParts } from '../../host/library.ts';
import { anyAddress } from '../../net/address.ts';
import { fileDigest } from '../../releases/digest.ts';
import { packedCopy } from '../../releases/packed.ts';
import { sh } from '../../text/escape.ts';
import { listed, sizeOf } from '../../text/words.ts';
import { call } from '../compile.ts';
import { during } from '../progress.ts';
import type { Run } from '../run.ts';
import { type Host, namesOf } from '../stack.ts';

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

/** How many hosts one sends to at once. They then send too, so 50 hosts take three rounds. */
const FAN_OUT = 4;
const TAKE_SECONDS = 900;

interface Holder {
  host: Host;
  path: string;
}

async function onHost(run: Run, { name }: Host, lines: string[]): Promise<string | undefined> {
  const { render } = run.stack;
  const script = [`passer=${sh(render('host/pass-on.pl'))}`, joinParts(render, 'host', ['pass-on']), ...lines].join(
    '\n',
  );
  const { exitCode, stdout } = await (await run.connection(name)).attempt(script, { seconds: TAKE_SECONDS });
  return exitCode === 0 ? stdout.trim() : undefined;
}

/** Gives the hosts that have it afterwards. The word keeps the file from others, and the digest keeps others' files out. */
async function passOn(
  run: Run,
  parcel: Parcel,
  digest: string,
  { host, path }: Holder,
  takers: Host[],
): Promise<Host[]> {
  const word = randomBytes(16).toString('hex');
  const own = host.interface ? host.address : anyAddress(host.address);
  const [pid, port] =
    (await onHost(run, host, [call('offer', path, word, own, ...parcel.ports.map(String))]))?.split(' ') ?? [];
  if (!pid || !port) return [];
  try {
    const take = call('take', parcel.remote, digest, word, host.address, port);
    const taken = await run.onEach(takers, (taker) =>
      during(run.progress, taker.name, `copy ${parcel.name} from ${host.name}`, () => onHost(run, taker, [take])),
    );
    return takers.filter((_, index) => taken[index] !== undefined);
  } finally {
    await onHost(run, host, [call('withdraw', pid, port)]).catch(() => {});
  }
}

/** Round after round. Gives the hosts that are still without it. */
async function amongHosts(run: Run, parcel: Parcel, digest: string, first: Holder[], hosts: Host[]): Promise<Host[]> {
  const [holders, waiting, failed] = [[...first], [...hosts], [] as Host[]];
  while (waiting.length > 0 && holders.length > 0) {
    const rounds = holders
      .map((holder) => ({ holder, takers: waiting.splice(0, FAN_OUT) }))
      .filter(({ takers }) => takers.length > 0);
    const done = (await run.onEach(rounds, ({ holder, takers }) => passOn(run, parcel, digest, holder, takers))).flat();
    failed.push(...rounds.flatMap(({ takers }) => takers).filter((host) => !done.includes(host)));
    if (done.length === 0) break;
    holders.push(...done.map((host) => ({ host, path: parcel.remote })));
  }
  return [...failed, ...waiting];
}

/** `running` are other hosts that have it installed. Each host checks what it gets against this machine's digest. */
export async function spread(run: Run, parcel: Parcel, hosts: Host[], running: Host[] = []): Promise<void> {
  const { component, remote, installed } = parcel;
  const digest = await fileDigest(parcel.local);
  const look = [call('component', component), call('has_own_copy', remote, digest, installed ?? '')];
  const own = await run.onEach(hosts, (host) => onHost(run, host, look));
  const holders = [
    ...hosts.filter((_, index) => own[index] !== undefined).map((host) => ({ host, path: remote })),
    ...running.flatMap((host) => (installed ? { host, path: installed } : [])),
  ];
  const [seed, ...others] = await amongHosts(
    run,
    parcel,
    digest,
    holders,
    hosts.filter((_, index) => own[index] === undefined),
  );
  if (!seed) return;
  await upload(run, parcel, digest, [seed]);
  const left = await amongHosts(run, parcel, digest, [{ host: seed, path: remote }], others);
  if (left.length === 0) return;
  run.progress.note(`${listed(namesOf(left))} could not copy ${parcel.name} from another host, so each gets an upload`);
  await upload(run, parcel, digest, left);
}
