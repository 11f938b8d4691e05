// Takes hosts through a reboot. The state says how far that has come, so each step can be done again.
import { ifAvailable } from '../async.ts';
import { restartAgent } from '../components/agent/restart.ts';
import { nomadRebooting } from '../components/nomad/drain.ts';
import { stopBrokerOn } from '../components/rabbitmq/job/allocations.ts';
import { ownClusters, reviveAll, servingVoters, spareHost, standings } from '../engine/quorum.ts';
import type { Run } from '../engine/run.ts';
import { type Host, namesOf, selectHosts } from '../engine/stack.ts';
import { verifyComponents } from '../engine/verify.ts';
import type { Limit } from '../engine/wait.ts';
import { Failure, Unavailable } from '../errors.ts';
import { joinParts } from '../host/library.ts';
import { lock } from '../host/lock.ts';
import { sh } from '../text/escape.ts';
import { listed } from '../text/words.ts';
import type { Project } from '../project/project.ts';
import { type ClusterScope, type Confirm, confirmed, type Scope, scopeWords, withCluster } from './session/index.ts';

export interface RebootOptions extends Pick<Scope, 'hosts'>, ClusterScope {
  confirm?: Confirm;
  /** sh to run as root on each host first, such as a package upgrade. */
  command?: string;
  /** Passes over a host that needs no reboot once the command has run. */
  ifNeeded?: boolean;
}

export interface RebootResult {
  rebooted: string[];
  /** The hosts that needed no reboot. */
  skipped: string[];
  /** It went on with an earlier run. */
  resumed: boolean;
}

/** The hosts whose turn is still to come, with spaces between. */
const REMAINING = 'public/reboot/remaining';

const COMMAND_SECONDS = 3600;
/** The id of the boot that is to end, from when a host is drained until all is whole again. */
const bootKey = (host: string): string => `public/reboot/boot/${host}`;

async function onHost(run: Run, { name }: Host, line: string): Promise<string> {
  const script = `${joinParts(run.stack.render, 'host', ['reboot'])}\n${line}`;
  return (await run.sh(name, script)).trim();
}

/** Throws unless all that `status` would check is well, at once or within the patience. */
async function requireWhole(run: Run, consequence: string, patience?: Limit): Promise<void> {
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
  async function look(): Promise<void> {
    await run.disconnect(host.name);
    const boot = await onHost(run, host, 'print_boot').catch((error: unknown) => {
      // A host that is going down or coming up fails in every way.
      throw error instanceof Failure ? new Unavailable(error.message) : error;
    });
    if (boot === before) throw new Unavailable('It has not gone down.');
  }
  const cure = 'Look at its console. Once it is up, run `warrenctl reboot` again.';
  await run.waitFor(`${host.name} to boot`, look, { limit: 'long', cure });
  await lock(await run.connection(host.name));
}

/** Unseals, and waits until each cluster counts on the host again. */
async function awaitVotes(run: Run, host: Host): Promise<void> {
  for (const { cluster } of host.roles.includes('server') ? ownClusters(run) : []) {
    async function look(): Promise<void> {
      await reviveAll(run, cluster, [host]);
      const voters = await servingVoters(run, cluster);
      if (!voters.includes(host.name))
        throw new Unavailable(`The servers that vote are: ${listed(voters)}.`, 'Run `warrenctl status`.');
    }
    await run.waitFor(`${cluster.program} on ${host.name} to rejoin`, look, { limit: 'long' });
  }
}

/** A client that is still drained loses nothing by a restart, after which it finds Consul and Vault at once. */
async function hurryNomad(run: Run, host: Host): Promise<void> {
  if (!(await ifAvailable(nomadRebooting.isBlind(run, host.name)))) return;
  const rejoined = await spareHost(run, host, ['nomad']);
  await restartAgent(run, host.name, 'nomad');
  await rejoined();
}

/** Says whether the host was rebooted. */
async function rebootHost(run: Run, host: Host, { command, ifNeeded }: RebootOptions): Promise<boolean> {
  const { name } = host;
  const step = (text: string): void => run.progress.step(name, text);

  let boot = run.state.get(bootKey(name));
  if (!boot) {
    step('waiting until it can be spared');
    await requireWhole(run, `${name} was not rebooted, because the cluster is not whole:`);
    await spare(run, host);
    if (command !== undefined) {
      step('running the command');
      await runCommand(run, host, command);
      // An upgrade may have restarted Docker, and so a broker.
      await requireWhole(run, `The cluster is not whole after the command on ${name}:`, 'long');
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
    // Nomad would keep the broker until the last one has been back for ten seconds. Its cluster has just been asked.
    await nomadRebooting.leave(run, name, () => run.config.rabbitmq && stopBrokerOn(run, name));
    await spare(run, host);
    step('rebooting');
    await onHost(run, host, 'start_reboot');
    await awaitBoot(run, host, boot);
  }
  step('waiting until all is whole');
  await awaitVotes(run, host);
  await hurryNomad(run, host);
  if (run.config.nomad)
    await run.waitFor(`${name} to take work again`, () => nomadRebooting.comeBack(run, name), { limit: 'long' });
  await run.state.save();
  await requireWhole(run, `${name} has rebooted, and the cluster is not whole:`, 'long');
  run.state.delete(bootKey(name));
  return true;
}

/** One that is half done comes first, then those without a vote, and the leaders last. */
async function inOrder(run: Run, names: string[]): Promise<Host[]> {
  const all = await Promise.all(ownClusters(run).map(({ cluster }) => standings(run, cluster)));
  const rank = ({ name, roles }: Host): number => {
    if (run.state.get(bootKey(name))) return -1;
    return Number(roles.includes('server')) + all.filter((now) => now.get(name) === 'leader').length;
  };
  return run.stack.hosts
    .filter((host) => names.includes(host.name) || rank(host) < 0)
    .sort((a, b) => rank(a) - rank(b));
}

/** Reboots hosts one at a time, each once the cluster can spare it. Without `hosts`, it goes on with a run that was stopped. */
export function reboot(project: Project, options: RebootOptions = {}): Promise<RebootResult> {
  const { hosts, confirm, ...settings } = options;
  // The text of --run may hold a secret.
  const command = ['reboot', ...scopeWords({ hosts }), settings.command !== undefined && '--run ...'];
  return withCluster(project, options, { command }, async (run) => {
    const earlier = hosts ? undefined : run.state.get(REMAINING)?.split(' ');
    const names = earlier ?? selectHosts(run.config, hosts);
    const queue = await inOrder(run, names);
    if (earlier) run.progress.note('Going on with the reboots that were stopped');
    const notes = [settings.command !== undefined && 'after the command', settings.ifNeeded && 'if it needs it'];
    const note = notes.filter(Boolean).join(', ') || undefined;
    const changes = queue.map(({ name }) => ({ target: name, action: 'reboot', kind: 'host', name, note }));
    await confirmed(run, changes, confirm);
    const result: RebootResult = { rebooted: [], skipped: [], resumed: earlier !== undefined };
    for (const [index, host] of queue.entries()) {
      run.state.set(REMAINING, namesOf(queue.slice(index)).join(' '));
      await run.state.save();
      const wasRebooted = await rebootHost(run, host, settings).finally(() => run.progress.idle(host.name));
      result[wasRebooted ? 'rebooted' : 'skipped'].push(host.name);
      run.progress.note(`${host.name}: ${wasRebooted ? 'rebooted' : 'needs no reboot'}`);
    }
    run.state.delete(REMAINING);
    await run.state.save();
    return result;
  });
}
