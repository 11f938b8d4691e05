import { call } from '../../../engine/compile.ts';
import type { Run } from '../../../engine/run.ts';
import { Failure } from '../../../errors.ts';
import { onDocker } from './docker.ts';
import { holdSeconds } from './nomad-pull.ts';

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
      onDocker(run, host, ['command -v docker >/dev/null || exit 0', ...lines]).catch((error: unknown) =>
        error instanceof Failure ? run.progress.note(error.message) : Promise.reject(error),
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
