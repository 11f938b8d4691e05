import type { Component } from '../../engine/component.ts';
import { discoverNomad } from '../nomad/client.ts';
import { tokenFlowResources } from '../nomad/vault-tokens.ts';
import { authorityResources } from './authority.ts';
import { brokerResources } from './brokers.ts';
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
        resources: [
          ...authorityResources(stack, section),
          ...brokerResources(stack, section),
          ...tokenFlowResources(stack),
        ],
      },
      { title: 'Trust in the CA', hosts: stack.hosts, resources: () => trustResources(stack) },
    ];
  },
  checks: (stack) => (stack.config.pki ? pkiChecks(stack, stack.config.pki) : []),
  discover: discoverNomad,
};
