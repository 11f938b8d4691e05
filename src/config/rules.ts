import * as SECTIONS from '../components/sections.ts';
import { isIPv6, SocketAddress } from 'node:net';
import { COMPONENT_NAMES } from '../components/names.ts';
import { PLATFORM_NAMES, platformFacts } from '../host/platforms.ts';
import { type Problem, quote } from './faults.ts';
import { suggestion } from './nearest.ts';
import { needRules } from './needs.ts';
import type { Rule } from './rule.ts';
import { ifSound } from './salvage.ts';
import type { Config } from './schema.ts';

const RULES: Rule[] = [
  platformsAreKnown,
  addressesDiffer,
  advertisedAddressesDiffer,
  stateHasOneProtection,
  ...needRules,
  ...COMPONENT_NAMES.flatMap((name) => SECTIONS[name].rules),
];

/** What is wrong with a configuration beyond its shape. */
export function checkMeaning(config: Config): Problem[] {
  const problems: Problem[] = [];
  for (const rule of RULES) {
    ifSound(() => {
      for (const problem of rule(config)) problems.push(problem);
    });
  }
  return problems;
}

function* platformsAreKnown({ hosts }: Config): Iterable<Problem> {
  for (const name of Object.keys(hosts)) {
    const platform = ifSound(() => hosts[name]?.platform);
    if (platform === undefined || platformFacts(platform)) continue;
    const message = `is ${quote(platform)}, which is not a known platform. ${suggestion(platform, PLATFORM_NAMES)}`;
    yield { path: ['hosts', name, 'platform'], message };
  }
}

function addressesDiffer(config: Config): Iterable<Problem> {
  return repeats(config, 'address', (name) => {
    const host = config.hosts[name];
    return `${canonical(host?.address ?? name)} port ${host?.ssh.port ?? config.ssh.port ?? 22}`;
  });
}

function advertisedAddressesDiffer(config: Config): Iterable<Problem> {
  return repeats(config, 'advertise', (name) => canonical(config.hosts[name]?.advertise ?? ''));
}

function* repeats({ hosts }: Config, key: string, valueOf: (host: string) => string): Iterable<Problem> {
  const owners = new Map<string, string>();
  for (const name of Object.keys(hosts)) {
    const value = ifSound(() => valueOf(name));
    if (!value) continue;
    const owner = owners.get(value);
    if (owner === undefined) owners.set(value, name);
    else yield { path: ['hosts', name, key], message: `is ${value}, which ${owner} has too` };
  }
}

/** One spelling for an address that has several. */
function canonical(address: string): string {
  return isIPv6(address) ? new SocketAddress({ address, family: 'ipv6' }).address : address.toLowerCase();
}

function* stateHasOneProtection({ state }: Config): Iterable<Problem> {
  if (!state.passphrase || !state.recipients) return;
  yield { path: ['state', 'passphrase'], message: 'cannot go with state.recipients. Choose one of them' };
}
