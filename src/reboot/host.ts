// Takes one host through a reboot. The state says how far that has come, so each step can be done again.
import { ifAvailable, waitFor } from '../async.ts';
import { spareHost } from '../engine/disturb.ts';
import { ownClusters, servingVoters } from '../engine/quorum.ts';
import type { Run } from '../engine/run.ts';
import type { Host } from '../engine/stack.ts';
import { verifyComponents } from '../engine/verify.ts';
import { Failure, Unavailable } from '../errors.ts';
import { joinParts } from '../host/library.ts';
import { lock } from '../host/lock.ts';
import { sh } from '../text/escape.ts';

export interface RebootSettings {
  /** sh to run as root on each host first, such as a package upgrade. */
  command?: string;
  /** Passes over a host that needs no reboot once the command has run. */
  ifNeeded?: boolean;
}

const COMMAND_SECONDS = 3600;
/** A server's firmware can take minutes. */
const BOOT_SECONDS = 900;
const RETURN_SECONDS = 300;

/** The id of the boot that is to end, from when a host is drained until all is whole again. */
export const bootKey = (host: string): string => `public/reboot/boot/${host}`;

async function onHost(run: Run, { name }: Host, line: string): Promise<string> {
  const script = `${joinParts(run.stack.render, 'host', ['reboot'])}\n${line}`;
  return (await (await run.connection(name)).run(script)).trim();
}

/** Throws unless all that `status` would check is well, within some seconds. */
async function requireWhole(run: Run, patience: number, consequence: string): Promise<void> {
  const components = run.components.filter(({ name }) => run.config[name]);
  const checks = await verifyComponents(run, components, { onlyVital: true, patience });
  const failed = checks.filter(({ status }) => status === 'failed').map(({ message }) => message);
  if (failed.length === 0) return;
  throw new Failure([consequence, ...failed].join('\n  '), 'Run `warrenctl apply`, then `warrenctl reboot` again.');
}

function spare(run: Run, host: Host): Promise<unknown> {
  return spareHost(run, host, [...run.components.map(({ name }) => name), 'docker']);
}

async function runCommand(run: Run, { name }: Host, command: string): Promise<void> {
  const line = `sh -c ${sh(command)} </dev/null 2>&1 9>&-`;
  const { exitCode, stdout } = await (await run.connection(name)).attempt(line, { seconds: COMMAND_SECONDS });
  run.progress.debug(`${name}: ${stdout}`);
  if (exitCode === 0) return;
  throw new Failure(
    `${name}: the command ended with ${exitCode}:\n${stdout.trimEnd().split('\n').slice(-20).join('\n')}`,
    'That host was not rebooted. Fix the cause, then run again.',
  );
}

async function awaitBoot(run: Run, host: Host, before: string): Promise<void> {
  await waitFor(
    `${host.name} to boot`,
    BOOT_SECONDS,
    async () => {
      await run.disconnect(host.name);
      try {
        return (await onHost(run, host, 'print_boot')) !== before;
      } catch (error) {
        // A host that is going down or coming up fails in every way.
        throw error instanceof Failure ? new Unavailable(error.message) : error;
      }
    },
    'Look at its console. Once it is up, run `warrenctl reboot` again.',
  );
  await lock(await run.connection(host.name));
}

/** Unseals, and waits until each cluster counts on the host again. */
async function awaitVotes(run: Run, host: Host): Promise<void> {
  for (const { cluster } of host.roles.includes('server') ? ownClusters(run) : []) {
    const votes = async (): Promise<boolean> => {
      if (cluster.revive) await ifAvailable(cluster.revive(run, host));
      return (await servingVoters(run, cluster)).includes(host.name);
    };
    await waitFor(`${cluster.program} on ${host.name} to rejoin`, RETURN_SECONDS, votes, 'Run `warrenctl status`.');
  }
}

/** Says whether the host was rebooted. */
export async function rebootHost(run: Run, host: Host, { command, ifNeeded }: RebootSettings): Promise<boolean> {
  const { name } = host;
  const step = (text: string): void => run.progress.step(name, text);
  const parts = run.components.flatMap((component) => (run.config[component.name] && component.rebooting) || []);
  let boot = run.state.get(bootKey(name));
  if (!boot) {
    step('waiting until it can be spared');
    await requireWhole(run, 0, `${name} was not rebooted, because the cluster is not whole:`);
    await spare(run, host);
    if (command !== undefined) {
      step('running the command');
      await runCommand(run, host, command);
      // An upgrade may have restarted Docker, and so a broker.
      await requireWhole(run, RETURN_SECONDS, `The cluster is not whole after the command on ${name}:`);
    }
    if (ifNeeded && !(await onHost(run, host, '! needs_reboot || echo yes'))) return false;
    boot = await onHost(run, host, 'print_boot');
    run.state.set(bootKey(name), boot);
    await run.state.save();
  }
  run.hasChanged = true;
  if ((await onHost(run, host, 'print_boot')) === boot) {
    // Again, since a command or a drain can take long, and so can the time until a run is resumed.
    await spare(run, host);
    step('draining');
    for (const { leave } of parts) await leave(run, name);
    await spare(run, host);
    step('rebooting');
    await onHost(run, host, 'start_reboot');
    await awaitBoot(run, host, boot);
  }
  step('waiting until all is whole');
  await awaitVotes(run, host);
  for (const { comeBack } of parts)
    await waitFor(`${name} to take work again`, RETURN_SECONDS, () => comeBack(run, name).then(() => true));
  await run.state.save();
  await requireWhole(run, RETURN_SECONDS, `${name} has rebooted, and the cluster is not whole:`);
  run.state.delete(bootKey(name));
  return true;
}
