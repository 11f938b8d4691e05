import { COMPONENT_NAMES } from '../config/components.ts';
import * as SECTIONS from '../components/sections.ts';
import { secretPaths } from '../text/secrets.ts';
import { keyOf } from '../config/faults.ts';
import type { Config } from './schema.ts';

function isPlainBeyondLoopback(address: string): boolean {
  const { protocol, hostname } = new URL(address);
  return protocol === 'http:' && !/^(?:localhost|127(?:\.\d+){3}|\[::1\])$/.test(hostname);
}

/** What is allowed in a valid configuration, and unwise. */
export function warningsOf(config: Config): string[] {
  return COMPONENT_NAMES.flatMap((name) => {
    const section: { external?: { address: string }; config?: object; allow_files?: string[] } = Object(config[name]);
    // Only an agent has a folder for files of the user's own.
    const secrets = section.allow_files ? secretPaths(section.config) : [];
    const warnings = secrets.map(
      (path) =>
        `${keyOf([name, 'config', ...path])} looks like a secret. Plans hide it, but this file and \`render\` show it. Put it in a file on the hosts, and list that in ${name}.allow_files.`,
    );
    if (section.external && isPlainBeyondLoopback(section.external.address))
      warnings.push(
        `${name}.external.address is plain HTTP, so its token and your secrets cross the network unencrypted. Use https.`,
      );
    const own = SECTIONS[name];
    return 'warnings' in own ? [...warnings, ...own.warnings(config)] : warnings;
  });
}
