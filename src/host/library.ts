import { sh } from '../text/escape.ts';
import type { Render } from '../text/templates.ts';
import type { Facts } from './facts.ts';

/** Where the library keeps its records, and their format. */
export const RECORDS = '/var/lib/warrenctl';
export const RECORD_FORMAT = 1;

/** What the library takes for granted, whatever the host's locale and the login's settings. */
export const ENVIRONMENT = 'export LC_ALL=C PATH="$PATH:/usr/local/sbin:/usr/local/bin:/usr/sbin:/sbin"; umask 022';

/** Held by whatever changes a host. It names its holder. */
export const LOCK = '/run/warrenctl.lock';

/** Shared by the batches that run beside a host's session. */
export const SIDE_LOCK = '/run/warrenctl.side.lock';

/** The sh files of a template folder as one text. */
export function joinParts(render: Render, folder: string, parts: string[]): string {
  return parts.map((part) => render(`${folder}/${part}.sh`).replace(/^(# shellcheck .*\n)+/, '')).join('\n');
}

/** The sh that prints a host's facts, and which of these data files it has. */
export function factsScript(render: Render, data: string[] = []): string {
  return `${joinParts(render, 'host', ['resolver', 'data', 'facts'])}print_data ${data.map(sh).join(' ')}\n`;
}

/** The sh library for a host. This is the one place that picks the init system's and the package manager's part. */
export function hostLibrary(render: Render, facts: Facts, { undoes = true } = {}): string {
  const parts = ['core', facts.packageManager, facts.init, 'files', 'resources', 'services', 'firewall'];
  return joinParts(render, 'host', undoes ? [...parts, 'destroy'] : parts);
}
