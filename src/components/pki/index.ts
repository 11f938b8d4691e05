import type { Component } from '../../engine/component.ts';
import { authorityResources } from './authority.ts';
import { pkiChecks } from './checks.ts';
import { trustResources } from './trust.ts';

export const pki: Component = {
  name: 'pki',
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
};
