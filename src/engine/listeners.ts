import { isLoopback, isWildcard, type Listener, parseListeners, surveyFunctions } from '../host/survey.ts';
import { hostAndPort } from '../net/address.ts';
import { speaksTls } from '../net/endpoint.ts';
import type { Check, Component } from './component.ts';
import { type Requirements, runs } from './requirements.ts';
import type { Run } from './run.ts';
import type { Host, Stack } from './stack.ts';

/** From here up the kernel gives out ports to programs that only ask a question over UDP. */
const FIRST_EPHEMERAL = 32_768;

/** By host. The checks of all components share one reading. */
export type KnownListeners = Map<string, Promise<Listener[]>>;

/** The hosts on which a program or a job has a socket. That shows that it runs, whatever else is down. */
export async function hostsRunning(run: Run, runsAs: Requirements['runsAs']): Promise<string[]> {
  const found = await run.onEach(run.stack.hosts, async ({ name }) => {
    const listeners = await run.once(`listeners on ${name}`, () => readListeners(run, name));
    return listeners.some((listener) => runs({ runsAs }, listener)) ? [name] : [];
  });
  return found.flat();
}

export async function readListeners(run: Run, host: string): Promise<Listener[]> {
  const connection = await run.connection(host);
  return parseListeners(await connection.run(`${surveyFunctions(run.stack.render)}\nprint_listeners`));
}

/** A component's sockets beyond loopback that it is not known to have. */
export function unlisted(requirements: Requirements, listeners: Listener[]): Listener[] {
  const { range } = requirements;
  const isListed = ({ port, protocol }: Listener): boolean =>
    (protocol === 'tcp' && range !== undefined && port >= range.first && port <= range.last) ||
    requirements.ports.some(
      ({ number, protocols, scope }) => number === port && protocols.includes(protocol) && scope !== 'loopback',
    );
  return listeners.filter(
    (listener) =>
      runs(requirements, listener) &&
      !isLoopback(listener) &&
      !isListed(listener) &&
      (listener.protocol === 'tcp' || listener.port < FIRST_EPHEMERAL),
  );
}

async function isInClear(run: Run, host: Host, listener: Listener): Promise<boolean> {
  if (listener.protocol === 'udp') return true;
  const address = isWildcard(listener) ? host.address : listener.address;
  return !(await speaksTls(await (await run.connection(host.name)).dial(address, listener.port)));
}

/** For each host: whatever else the component listens on beyond loopback speaks TLS. */
export function listenerChecks(stack: Stack, component: Component, known: KnownListeners): Check[] {
  const { name } = component;
  return stack.hosts.flatMap((host): Check[] => {
    const requirements = component.requires?.(stack, host);
    if (!requirements) return [];
    const probe: Check['probe'] = async (run) => {
      const reading = known.get(host.name) ?? readListeners(run, host.name);
      known.set(host.name, reading);
      const found = await run.onEach(unlisted(requirements, await reading), async (listener) =>
        (await isInClear(run, host, listener))
          ? [`${hostAndPort(listener.address, listener.port)}/${listener.protocol}`]
          : [],
      );
      if (found.flat().length === 0) return undefined;
      known.delete(host.name);
      return {
        was: `open on ${found.flat().join(', ')}`,
        cure: `Find the setting in ${name}.config, or in a file that \`warrenctl plan\` names. Take it out, and restart ${name} there.`,
      };
    };
    const should = `${name} should have no unencrypted port beyond loopback`;
    return [{ id: `${name}.listeners`, subject: host.name, should, probe }];
  });
}
