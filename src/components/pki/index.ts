import type { Component } from '../../engine/component.ts';
import { UNSET } from '../../engine/identity.ts';
import { authorityResources } from './authority.ts';
import { pkiChecks } from './checks.ts';
import { pkiIrreplaceable, pkiRotations } from './rotation.ts';
import { trustResources } from './trust.ts';

export const pki: Component = {
  name: 'pki',
  livesIn: 'vault',
  identity: ({ pki: section }) => ({
    'pki.root_mount': section?.root_mount ?? UNSET,
    'pki.kv_mount': section?.kv_mount ?? UNSET,
  }),
  phases(stack) {
    const section = stack.config.pki;
    if (!section) return [];
    return [
      {
        title: 'PKI',
        resources: authorityResources(stack, section),
      },
      { title: 'Trust in the CA', hosts: stack.hosts, resources: () => trustResources(stack) },
    ];
  },
  checks: (stack) => (stack.config.pki ? pkiChecks(stack, stack.config.pki) : []),
  rotations: pkiRotations,
  irreplaceable: pkiIrreplaceable,
};
