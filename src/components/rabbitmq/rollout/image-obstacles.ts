// Finds out during a plan whether each broker's host can get the image.
import { rootCertificates } from 'node:tls';
import { onFailure } from '../../../async.ts';
import { call } from '../../../engine/compile.ts';
import type { Obstacle } from '../../../engine/obstacles.ts';
import { during } from '../../../engine/progress.ts';
import type { Change } from '../../../engine/resources.ts';
import type { Run } from '../../../engine/run.ts';
import { Failure, Unavailable, UsageFailure } from '../../../errors.ts';
import { Refused } from '../../../net/api.ts';
import { askDocker, NO_REASON } from '../../../programs/docker/daemon.ts';
import { consulDomain } from '../../consul/names.ts';
import { intendedJob } from './job.ts';
import { REGISTRY_SECRET_STORED } from '../names.ts';
import type { RabbitmqConfig } from '../schema.ts';
import { daemonOn, imageState, knownHosts, onDocker } from '../image/docker.ts';
import { LOGIN_KIND, noLogin, registryLogin } from '../image/login.ts';
import { DOCKER_HUB, isLatest, parseImage } from '../../../programs/docker/reference.ts';
import { type Answer, askRegistry, type Login } from '../../../programs/docker/registry.ts';
import { IMAGE_KIND } from './image.ts';
import { archiveArchitectures, faultOf, hasImage, nomadMayLogIn, wrongArchitecture } from '../image/supply.ts';

const DOCKER_SECONDS = 18;
/** Shorter, since no answer is no obstacle here, and a host behind a proxy may never get one. */
const REGISTRY_SECONDS = 8;

interface Question {
  rabbitmq: RabbitmqConfig;
  login: Login | undefined;
  /** The registry is asked even by a host that has the image. */
  asksAnyway: boolean;
}

/** Docker may come with a proxy or a mirror that this way lacks, so only a registry's clear answer counts. */
async function askWithoutDocker(run: Run, host: string, { rabbitmq, login }: Question): Promise<Answer | undefined> {
  const { registry } = parseImage(rabbitmq.image);
  const trust = await onDocker(run, host, [call('registry_trust', registry)]);
  if (registry === DOCKER_HUB && trust.includes('registry-mirrors')) return undefined;
  const ca = [
    ...rootCertificates,
    ...(trust.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? []),
  ];
  const { dial } = await run.connection(host);
  // A question without a login gives nothing away, and the host may get the registry's CA later.
  const tls = login ? { ca } : { rejectUnauthorized: false };
  const answer = await askRegistry(rabbitmq.image, { dial, seconds: REGISTRY_SECONDS, tls, login });
  if (answer.is === 'there' || answer.is === 'absent') return answer;
  run.progress.debug(`${host}: ${registry} did not tell whether it has the image: ${answer.reason}`);
  return undefined;
}

async function askWithDocker(run: Run, host: string, question: Question): Promise<Answer | undefined> {
  const { rabbitmq, login } = question;
  const answer = await askDocker(daemonOn(run, host), rabbitmq.image, login, DOCKER_SECONDS);
  if (answer.is === 'unknown' && answer.reason === NO_REASON) {
    const direct = await askWithoutDocker(run, host, question);
    if (direct?.is === 'absent') return direct;
  }
  if (answer.is === 'denied' && nomadMayLogIn(run, rabbitmq)) return undefined;
  // Such a name may resolve only once this apply has set up DNS.
  const isInConsul = parseImage(rabbitmq.image)
    .registry.replace(/:\d+$/, '')
    .endsWith(`.${consulDomain(run.config)}`);
  return answer.is === 'unknown' && isInConsul ? undefined : answer;
}

async function faultOn(run: Run, host: string, question: Question): Promise<Failure | undefined> {
  const { rabbitmq, asksAnyway } = question;
  const { image, image_archive: archive } = rabbitmq;
  const { arch } = (await run.connection(host)).facts;
  const state = await imageState(run, host, image);
  if (!asksAnyway && (await hasImage(run, host, state))) return undefined;
  if (archive) {
    const found = await onFailure(archiveArchitectures(run, archive, image), (failure) => failure);
    return found instanceof Failure ? found : wrongArchitecture(`The image in ${archive}`, found, arch);
  }
  // A Docker that cannot be asked may have a copy.
  if (state.docker === 'down' || state.docker === 'no-command') return undefined;
  const answer = await (state.docker === 'up' ? askWithDocker : askWithoutDocker)(run, host, question);
  return answer && faultOf(rabbitmq, answer, arch);
}

/** The login, or why there is none. `later` is for one that waits in a Vault which cannot be asked yet. */
function findLogin(run: Run, rabbitmq: RabbitmqConfig): Promise<Login | undefined | Failure | 'later'> {
  return onFailure(registryLogin(run, rabbitmq), (error) => {
    if (error instanceof UsageFailure) throw error;
    if (!(error instanceof Unavailable || error instanceof Refused)) return error;
    return run.state.get(REGISTRY_SECRET_STORED) ? 'later' : noLogin(rabbitmq.image);
  });
}

export async function imageObstacles(run: Run, changes: Change[]): Promise<Obstacle[]> {
  const section = run.config.rabbitmq;
  const own = changes.filter(({ kind, action }) => kind === IMAGE_KIND || (kind === LOGIN_KIND && action !== 'remove'));
  if (!section || own.length === 0) return [];
  const { rabbitmq, placement } = await intendedJob(run, section);
  const hosts = knownHosts(run, placement.hosts);
  const login = await findLogin(run, rabbitmq);
  if (login === 'later') return [];
  if (login instanceof Failure)
    return (hosts.length > 0 ? hosts : ['rabbitmq']).map((host) => ({
      id: 'image.login',
      host,
      message: login.message,
      cure: login.cure ?? '',
    }));
  // An `ensure` may well turn out to be no change, and must not keep an apply from bringing Vault or Nomad back.
  const isDue = (kind: string): boolean => own.some((change) => change.kind === kind && change.action !== 'ensure');
  const asksAnyway = isDue(LOGIN_KIND) || (isDue(IMAGE_KIND) && isLatest(rabbitmq.image));
  const found = await run.onEach(hosts, async (host) => {
    const fault = await during(run.progress, host, "looking for the brokers' image", () =>
      faultOn(run, host, { rabbitmq, login, asksAnyway }),
    );
    const id = rabbitmq.image_archive ? 'image.archive' : 'image.unavailable';
    return fault ? [{ id, host, message: fault.message, cure: fault.cure ?? '' }] : [];
  });
  return found.flat();
}
