// Brings a large file to many hosts. This machine sends it once, and the hosts pass it on.
import { randomBytes } from 'node:crypto';
import { joinParts } from '../../host/library.ts';
import { anyAddress } from '../../net/address.ts';
import { fileDigest } from '../../releases/digest.ts';
import { sh } from '../../text/escape.ts';
import { listed } from '../../text/words.ts';
import { call } from '../compile.ts';
import { during } from '../progress.ts';
import type { Run } from '../run.ts';
import type { Host } from '../stack.ts';
import { type Parcel, upload } from './upload.ts';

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
  run.progress.note(
    `${listed(left.map(({ name }) => name))} could not copy ${parcel.name} from another host, so each gets an upload`,
  );
  await upload(run, parcel, digest, left);
}
