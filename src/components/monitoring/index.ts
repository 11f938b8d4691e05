// Consul, Vault and Nomad turn their own metrics on where there is a monitoring section. This is Prometheus's side.
import { manages, managesAgents } from '../../config/rule.ts';
import type { Config } from '../../config/types.ts';
import { call } from '../../engine/compile.ts';
import type { Component, Phase } from '../../engine/component.ts';
import type { Rotations } from '../../engine/lifecycle/parts.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import { consulPolicy, consulToken } from '../consul/acl.ts';
import { METRICS_KEYS } from '../consul/names.ts';
import { certificateMetrics } from './certificates.ts';
import { monitoringChecks } from './checks.ts';
import { metricsUser, TOKEN } from './credentials.ts';
import { jobsOf } from './targets.ts';

function firewallRules(stack: Stack, { name }: Host): string[] {
  const { firewall, monitoring } = stack.config;
  const own = jobsOf(stack).filter(({ hosts }) => hosts.some((host) => host.name === name));
  const ports = [...new Set(own.map(({ port }) => port))].sort((a, b) => a - b).join(',');
  return firewall === 'ufw' && ports ? (monitoring?.allow_from ?? []).map((source) => `tcp ${ports} ${source}`) : [];
}

export const monitoring: Component = {
  name: 'monitoring',
  phases(stack) {
    const { config, hosts, render } = stack;
    const access: Phase = {
      title: 'Monitoring',
      resources: [
        consulPolicy(TOKEN, render('monitoring/consul-policy.hcl.hbs', { keys: METRICS_KEYS })),
        consulToken(TOKEN, { policies: [TOKEN] }),
        certificateMetrics,
      ].map((resource) => ({ ...resource, artifact: undefined })),
    };
    const firewall: Phase = {
      title: 'Firewall for monitoring',
      hosts,
      resources: (host) => [
        { kind: 'script', text: call('ensure_rules', ...firewallRules(stack, host)), identifies: true },
      ],
    };
    return [
      ...(config.firewall ? [firewall] : []),
      ...(manages(config, 'consul') ? [access] : []),
      { title: 'Monitoring of RabbitMQ', resources: metricsUser(config) },
    ];
  },
  checks: monitoringChecks,
  summary: () => [
    '`warrenctl render monitoring` and `warrenctl credentials monitoring` write the files for your Prometheus.',
  ],
};

export function monitoringRotations(config: Config): Rotations {
  const rotation = {
    what: "Prometheus's credentials",
    warning: 'it needs new ones from `warrenctl credentials monitoring`',
  };
  return {
    ...((manages(config, 'consul') || config.rabbitmq) && { tokens: rotation }),
    ...(managesAgents(config) && { 'agents-ca': rotation }),
  };
}
