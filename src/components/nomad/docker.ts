import type { HostResource } from '../../engine/resources.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import { joinParts } from '../../host/library.ts';
import { dockerRange } from './ranges.ts';

// Debian 13 keeps the command line in a package of its own.
const PACKAGES = { apt: ['docker.io', 'docker-cli?'], apk: ['docker'] };

/** The distribution's Docker, unless the host has one already, perhaps from Docker's own packages. */
export function dockerResources(stack: Stack, { facts }: Host): HostResource[] {
  const { render } = stack;
  const functions = [joinParts(render, 'dns', ['service', 'dockerd']), joinParts(render, 'nomad', ['docker'])];
  return [
    { kind: 'script', text: [...functions, 'expect_docker'].join('\n') },
    dockerRange(stack),
    { kind: 'packages', names: PACKAGES[facts.packageManager], unlessCommand: 'dockerd' },
    ...(facts.init === 'openrc' ? [{ kind: 'service' as const, name: 'cgroups', files: [] }] : []),
    { kind: 'service', name: 'docker', files: [], ready: '[ -S /var/run/docker.sock ]' },
  ];
}
