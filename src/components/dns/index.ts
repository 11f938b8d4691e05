import type { Component } from '../../engine/component.ts';
import type { HostResource } from '../../engine/resources.ts';
import type { Stack } from '../../engine/stack.ts';
import { consulDomain } from '../consul/names.ts';

function resolved({ config, render }: Stack): HostResource[] {
  const content = render('dns/resolved.conf.hbs', {
    server: `127.0.0.1:${config.consul?.dns_port ?? 8600}`,
    domain: consulDomain(config),
  });
  return [
    {
      kind: 'service',
      name: 'systemd-resolved',
      files: [{ kind: 'file', path: '/etc/systemd/resolved.conf.d/warrenctl.conf', content }],
    },
  ];
}

export const dns: Component = {
  name: 'dns',
  phases: (stack) => [
    {
      title: 'DNS',
      hosts: stack.hosts.filter(({ facts }) => facts.systemdVersion >= 246),
      resources: () => resolved(stack),
    },
  ],
  checks: () => [],
};
