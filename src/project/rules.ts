import * as z from 'zod';
import * as SECTIONS from '../components/sections.ts';
import { isIPv6, SocketAddress } from 'node:net';
import { COMPONENT_NAMES } from '../config/components.ts';
import { PLATFORM_NAMES, platformFacts } from '../host/platforms.ts';
import { type Problem, quote } from '../config/faults.ts';
import { schemaAt, shapeOf } from './interpret.ts';
import { nearest, suggestion } from '../config/nearest.ts';
import { needRules } from '../config/needs.ts';
import type { Rule } from '../config/rule.ts';
import type { Config } from './schema.ts';

const RULES: Rule[] = [
  platformsAreKnown,
  addressesDiffer,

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

function* addressesDiffer(config: Config): Iterable<Problem> {
  const { hosts } = config;
  const portOf = (name: string): number => hosts[name]?.ssh.port ?? config.ssh.port ?? 22;
  yield* repeats(config, 'address', (name) => `${canonical(hosts[name]?.address ?? name)} port ${portOf(name)}`);
  yield* repeats(config, 'advertise', (name) => canonical(hosts[name]?.advertise ?? ''));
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

/** Thrown on reading a value that the schema refused. */
class Unusable extends Error {}

/** The result of `read`, or nothing if it came upon a value that the schema refused. */
function ifSound<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof Unusable) return undefined;
    throw error;
  }
}

/**
 * As much of a faulty configuration as parses. Reading any other part throws `Unusable`, so that the rules about
 * meaning can run on what is sound, and none reports a fault that only follows from another.
 */
export function salvage(schema: z.ZodType | undefined, value: unknown): unknown {
  const parsed = schema?.safeParse(value);
  if (parsed?.success) return parsed.data;
  const shape = shapeOf(schema);
  const isSection = typeof value === 'object' && value !== null && !Array.isArray(value);
  if (!isSection || !(shape instanceof z.ZodObject || shape instanceof z.ZodRecord)) throw new Unusable();

  const written = new Map(Object.entries(value));
  const keys = shape instanceof z.ZodObject ? Object.keys(shape.shape) : [...written.keys()];
  const known = new Set(keys);
  const misspelled = new Set([...written.keys()].filter((key) => !known.has(key)).map((key) => nearest(key, keys)));
  const section = {};
  for (const key of keys) {
    let part: unknown;
    const get = (): unknown => {
      if (misspelled.has(key) && !written.has(key)) throw new Unusable();
      return (part ??= salvage(schemaAt(shape, key), written.get(key)));
    };
    Object.defineProperty(section, key, { enumerable: true, get });
  }
  return section;
}
