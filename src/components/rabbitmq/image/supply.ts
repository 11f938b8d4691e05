// Brings the image to every broker's host before the job changes, so that no broker stops for an image that is not there.
import type { Config } from '../../../config/types.ts';
import { call } from '../../../engine/compile.ts';
import { during } from '../../../engine/progress.ts';
import type { Pending } from '../../../engine/resources.ts';
import type { Run } from '../../../engine/run.ts';
import { spread } from '../../../engine/supply/spread.ts';
import { Failure } from '../../../errors.ts';
import { checkArchive } from '../../../programs/docker/archive.ts';
import { dockerSays } from '../../../programs/docker/messages.ts';
import { isLatest, parseImage } from '../../../programs/docker/reference.ts';
import type { Answer } from '../../../programs/docker/registry.ts';
import { listed } from '../../../text/words.ts';
import { jobLogsIn, type Placement } from '../job/render.ts';
import { PORTS } from '../names.ts';
import type { RabbitmqConfig } from '../schema.ts';
import { imageState, type ImageState, knownHosts, onDocker, pull } from './docker.ts';
import { registryLogin, SET_LOGIN } from './login.ts';
import { pullThroughNomad } from './nomad-pull.ts';

/** Whether Nomad's own configuration may hold a registry's login, which warrenctl cannot use. */
export function nomadMayLogIn({ config: { nomad } }: Run, rabbitmq: RabbitmqConfig): boolean {
  if (rabbitmq.registry_login) return false;
  return nomad?.external !== undefined || JSON.stringify(nomad?.config['plugin'] ?? {}).includes('"auth"');
}

/** An empty list tells nothing. `subject` is the image, or a copy of it. */
export function wrongArchitecture(subject: string, architectures: string[], arch: string): Failure | undefined {
  if (architectures.length === 0 || architectures.includes(arch)) return undefined;
  return new Failure(
    `${subject} is for ${listed(architectures)}, but the host is ${arch}.`,
    `Use an image that is built for linux/${arch}.`,
  );
}

/** Why a host of this architecture cannot run the image, given what the registry said. */
export function faultOf({ image, registry_login }: RabbitmqConfig, answer: Answer, arch: string): Failure | undefined {
  const { registry } = parseImage(image);
  switch (answer.is) {
    case 'there':
      return wrongArchitecture(`The image ${image}`, answer.architectures, arch);
    case 'absent':
      return new Failure(
        `The image ${image} is not in its registry (${answer.reason}).`,
        `Set rabbitmq.image to a name and tag that ${registry} has.`,
      );
    case 'denied':
      return new Failure(
        `${registry} refuses ${registry_login ? 'the login for' : 'to show'} the image ${image} (${answer.reason}).`,
        registry_login
          ? `Check rabbitmq.image, and set ${SET_LOGIN} to a login that may pull it.`
          : `Check rabbitmq.image. For a private image, turn on rabbitmq.registry_login and set ${SET_LOGIN}.`,
      );
    case 'unknown':
      return new Failure(
        `Docker cannot get the image ${image} from ${registry} (${answer.reason}).`,
        dockerSays('untrusted CA', answer.reason)
          ? `Put the registry's CA in /etc/docker/certs.d/${registry}/ca.crt on the host.`
          : "Check the host's DNS, its route to the registry and Docker's proxy. Without a registry, set rabbitmq.image_archive.",
      );
  }
}

const UPLOAD = '/var/lib/warrenctl/rabbitmq/image.tar';
const LOAD_SECONDS = 1200;

/** The architectures that the archive has the image for. It is read once in a run. */
export function archiveArchitectures(run: Run, archive: string, image: string): Promise<string[]> {
  return run.once('image archive', () =>
    during(run.progress, 'rabbitmq', 'reading the image archive', () => checkArchive(archive, image)),
  );
}

/** Whether a host has a copy that it can run. */
export async function hasImage(run: Run, host: string, { architecture }: ImageState): Promise<boolean> {
  return architecture === (await run.connection(host)).facts.arch;
}

async function load(run: Run, names: string[], archive: string, image: string): Promise<void> {
  if (names.length === 0) return;
  await archiveArchitectures(run, archive, image);
  // The folder is the component's, so `destroy` takes away what an interrupted run has left in it.
  const parcel = { name: archive, component: 'rabbitmq', local: archive, remote: UPLOAD, ports: [PORTS.cluster] };
  await spread(
    run,
    parcel,
    run.stack.hosts.filter(({ name }) => names.includes(name)),
  );
  await run.onEach(names, (host) =>
    during(run.progress, host, `load ${image}`, () =>
      onDocker(run, host, [call('load_image', UPLOAD, image)], LOAD_SECONDS),
    ),
  );
}

/** Says whether it worked. It may not where only Nomad has the login. */
async function pullOn(run: Run, host: string, rabbitmq: RabbitmqConfig): Promise<boolean> {
  const login = await registryLogin(run, rabbitmq);
  const answer = await during(run.progress, host, `pull ${rabbitmq.image}`, () =>
    pull(run, host, rabbitmq.image, login),
  );
  if (answer.is === 'denied' && nomadMayLogIn(run, rabbitmq)) return false;
  const fault = faultOf(rabbitmq, answer, (await run.connection(host)).facts.arch);
  if (fault) throw new Failure(`${host}: ${fault.message}`, `No broker was stopped for it. ${fault.cure}`);
  return true;
}

interface Survey {
  /** The hosts that need the image. */
  lacking: string[];
  /** Those where nothing keeps it from Nomad's garbage collection. */
  unkept: string[];
  /** Those whose Docker warrenctl cannot reach. */
  beyond: string[];
}

async function survey(run: Run, image: string, hosts: string[]): Promise<Survey> {
  const all = await run.onEach(knownHosts(run, hosts), async (host) => {
    const state = await imageState(run, host, image);
    return { host, ...state, lacks: isLatest(image) || !(await hasImage(run, host, state)) };
  });
  const reached = all.filter(({ docker }) => docker !== 'no-command');
  return {
    lacking: reached.filter(({ lacks }) => lacks).map(({ host }) => host),
    unkept: reached.filter(({ lacks, isKept }) => lacks || !isKept).map(({ host }) => host),
    beyond: hosts.filter((name) => !reached.some(({ host }) => host === name)),
  };
}

function noteOf(parts: [string, string[]][]): string {
  return parts.flatMap(([text, hosts]) => (hosts.length > 0 ? [`${text} ${listed(hosts)}`] : [])).join('; ');
}

/** Whether only warrenctl can bring the image, so that a host must not lose it. */
export function isKeptOnHosts(config: Config, rabbitmq: RabbitmqConfig, placement: Placement): boolean {
  return rabbitmq.image_archive !== undefined || (rabbitmq.registry_login && !jobLogsIn(config, rabbitmq, placement));
}

function keeping(
  run: Run,
  image: string,
  { lacking, unkept, beyond }: Survey,
  action: string,
  bring: () => Promise<unknown>,
): Pending | undefined {
  if (unkept.length + beyond.length === 0) return undefined;
  return {
    action: lacking.length > 0 ? action : unkept.length > 0 ? 'keep' : 'expect',
    note: noteOf([
      ['on', lacking.length > 0 ? lacking : unkept],
      [`${action} it yourself first where warrenctl cannot reach Docker: on`, beyond],
    ]),
    async perform() {
      await bring();
      await run.onEach(unkept, (host) => onDocker(run, host, [call('keep_image', image)]));
    },
  };
}

/** What is to be done for the image to be on these hosts. `isLive` says that the job has brokers to lose. */
export async function supplyImage(
  run: Run,
  rabbitmq: RabbitmqConfig,
  placement: Placement,
  isLive: boolean,
): Promise<Pending | undefined> {
  const { image, image_archive: archive } = rabbitmq;
  const { hosts, datacenters } = placement;
  const found = await survey(run, image, hosts);
  if (archive) return keeping(run, image, found, 'load', () => load(run, found.lacking, archive, image));
  if (isKeptOnHosts(run.config, rabbitmq, placement))
    return keeping(run, image, found, 'pull', () => run.onEach(found.lacking, (host) => pullOn(run, host, rabbitmq)));
  const { lacking } = found;
  // With no broker to lose, the job's own pull is as good as any.
  const beyond = isLive ? found.beyond : [];
  if (lacking.length + beyond.length === 0) return undefined;
  // Only the brokers' own job may read the login.
  const [byNomad, unpulled] = rabbitmq.registry_login ? [[], beyond] : [beyond, []];

  async function perform(): Promise<void> {
    const pulled = await run.onEach(lacking, (host) => pullOn(run, host, rabbitmq));
    const left = [...byNomad, ...lacking.filter((_, index) => !pulled[index])];
    const untried = isLive && left.length > 0 ? await pullThroughNomad(run, image, left, datacenters) : [];
    if (untried.length > 0) run.progress.note(`Nomad has no room to pull ${image} beforehand on ${listed(untried)}.`);
  }
  return {
    action: lacking.length + byNomad.length > 0 ? 'pull' : 'expect',
    note: noteOf([
      ['on', lacking],
      ['by a Nomad job on', byNomad],
      ['pulled only after its broker has stopped where warrenctl cannot reach Docker: on', unpulled],
    ]),
    perform,
  };
}
