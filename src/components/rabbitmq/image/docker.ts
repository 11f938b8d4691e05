// Talks to the Docker daemon of a host, through templates/rabbitmq/image.sh.
import { onFailure } from '../../../async.ts';
import { call } from '../../../engine/compile.ts';
import type { Run } from '../../../engine/run.ts';
import { type Carry, pullImage } from '../../../programs/docker/daemon.ts';
import type { Answer, Login } from '../../../programs/docker/registry.ts';
import { holdSeconds } from './nomad-pull.ts';

/** What a host has of an image. */
export interface ImageState {
  /** With `no-command` there is a daemon, but no `docker` to reach it with. */
  docker: 'up' | 'down' | 'no-command' | 'none';
  /** That of the host's own copy, where it has one. */
  architecture: string | undefined;
  /** Whether a container keeps that copy from Nomad's garbage collection. */
  isKept: boolean;
}

/** Runs lines that call the functions of image.sh, in one round trip. */
export async function onDocker(run: Run, host: string, lines: string[], seconds = 120): Promise<string> {
  const isSlow = run.isFirstInstall && seconds > 600;
  return (await run.connection(host))[isSlow ? 'runBeside' : 'run'](
    [run.stack.render('rabbitmq/image.sh'), ...lines].join('\n'),
    { seconds },
  );
}

export async function imageState(run: Run, host: string, image: string): Promise<ImageState> {
  const output = await onDocker(run, host, [call('image_state', image)]);
  const value = (name: string): string | undefined => new RegExp(`^${name} (.+)$`, 'm').exec(output)?.[1];
  return {
    docker: (value('docker') ?? 'none') as ImageState['docker'],
    architecture: value('architecture'),
    isKept: value('keeper') !== undefined,
  };
}

export function daemonOn(run: Run, host: string): Carry {
  return (request, seconds) => onDocker(run, host, [call('ask_docker', String(seconds), request)], seconds + 60);
}

/** Pulls an image. The answer has the architecture of what came. */
export async function pull(run: Run, host: string, image: string, login: Login | undefined): Promise<Answer> {
  const refusal = await pullImage(daemonOn(run, host), image, login);
  if (refusal) return refusal;
  const { architecture } = await imageState(run, host, image);
  return { is: 'there', architectures: architecture ? [architecture] : [] };
}

/** Those of the brokers' hosts that warrenctl logs in to. An external Nomad's clients need not be among them. */
export function knownHosts({ config }: Run, hosts: string[]): string[] {
  return hosts.filter((name) => Object.hasOwn(config.hosts, name));
}

/**
 * Makes a change while the next image and the earlier ones are safe from Nomad, which deletes an image three minutes
 * after its last task has ended. A broker may take longer than that to fail, and the way back needs the old image.
 */
export async function holdingImages(
  run: Run,
  hosts: string[],
  [next, ...earlier]: [string, ...string[]],
  staysKept: boolean,
  change: () => Promise<unknown>,
): Promise<void> {
  // A host that cannot hold an image is no reason to leave the brokers as they are.
  const onHosts = (lines: string[]): Promise<unknown> =>
    run.onEach(knownHosts(run, hosts), (host) =>
      onFailure(onDocker(run, host, ['command -v docker >/dev/null || exit 0', ...lines]), ({ message }) =>
        run.progress.note(message),
      ),
    );
  await onHosts([call('hold_images', String(holdSeconds(hosts)), ...new Set([next, ...earlier]))]);
  try {
    await change();
  } catch (error) {
    await onHosts(['release_images']);
    throw error;
  }
  await onHosts(['release_images', call('keep_only', staysKept ? next : '')]);
}
