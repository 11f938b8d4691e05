import type { Render } from '../text/templates.ts';
import type { Facts } from './facts.ts';

/** The format of the records that the library keeps in /var/lib/warrenctl. */
export const RECORD_FORMAT = 1;

/** The sh library for a host. This is the one place that picks the init system's and the package manager's part. */
export function hostLibrary(render: Render, facts: Facts): string {
  return ['core', facts.packageManager, facts.init, 'files', 'resources', 'services', 'destroy']
    .map((part) => render(`host/${part}.sh`).replace(/^(# shellcheck .*\n)+/, ''))
    .join('\n');
}

/** Where the library expects the new version of a file: beside it, so that a rename puts it in place. */
export function stagingPath(path: string): string {
  return path.replace(/[^/]+$/, '.warrenctl-new/$&');
}
