import { type Agent, AGENTS } from '../config/components.ts';
import * as SECTIONS from '../components/sections.ts';
import { secretPaths } from '../text/secrets.ts';
import { keyOf } from '../config/faults.ts';
import type { Config } from './schema.ts';

function isPlainBeyondLoopback(address: string): boolean {
  const { protocol, hostname } = new URL(address);
  return protocol === 'http:' && !/^(?:localhost|127(?:\.\d+){3}|\[::1\])$/.test(hostname);
}

function agentWarnings(config: Config, name: Agent): string[] {
  const { external, config: settings } = config[name] ?? {};
  const secrets = [
    ...secretPaths(settings).map((path) => [name, 'config', ...path]),
    ...Object.entries(config.hosts).flatMap(([host, own]) =>
      secretPaths(own[name]?.config).map((path) => ['hosts', host, name, 'config', ...path]),
    ),
  ];
  const warnings = secrets.map(
    (path) =>
      `${keyOf(path)} looks like a secret. Plans hide it, but this file and \`render\` show it. Put it in a file on the hosts, and list that in ${name}.allow_files.`,
  );
  if (external && isPlainBeyondLoopback(external.address))
    warnings.push(
      `${name}.external.address is plain HTTP, so its token and your secrets cross the network unencrypted. Use https.`,
    );
  return warnings;
}

/** What is allowed in a valid configuration, and unwise. */
export function warningsOf(config: Config): string[] {
  return [...AGENTS.flatMap((name) => agentWarnings(config, name)), ...SECTIONS.rabbitmq.warnings(config)];
}

/** What is worth saying once, and not at every command. */
export function remarksOn(config: Config): string[] {
  return SECTIONS.rabbitmq.remarks(config);
}
