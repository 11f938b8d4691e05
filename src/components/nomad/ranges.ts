// The ranges of Docker's and Nomad's bridges must hold nothing that their host has to reach.
import { call } from '../../engine/compile.ts';
import type { HostResource } from '../../engine/resources.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import { joinParts } from '../../host/library.ts';
import { sh } from '../../text/escape.ts';
import { settingsAt } from '../agent/identity.ts';
import { NOMAD } from './names.ts';

function withRanges({ members, render }: Stack, line: string): HostResource {
  const peers = members.map(({ address, name }) => `${address} ${name}`).join('\n');
  return {
    kind: 'script',
    text: `peers=${sh(peers)}\n${joinParts(render, 'nomad', ['ranges'])}\n${line}`,
    identifies: true,
  };
}

/** Comes before Docker is installed. */
export function dockerRange(stack: Stack): HostResource {
  return withRanges(stack, `${joinParts(stack.render, 'dns', ['daemon-json'])}\nensure_docker_range`);
}

/** Comes before a client starts. Nomad makes its bridge only for the first job in bridge mode. */
export function bridgeRange(stack: Stack, { roles }: Host): HostResource[] {
  const { nomad } = stack.config;
  if (!nomad?.bridge_networking || !roles.includes('worker')) return [];
  const own = String(settingsAt(nomad.config, ['client', 'bridge_network_subnet']).at(-1) ?? '');
  return [
    withRanges(stack, call('ensure_nomad_range', `${NOMAD.folder}/bridge.hcl`, own, stack.render('nomad/bridge.hcl'))),
  ];
}
