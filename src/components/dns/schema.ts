import * as z from 'zod';
import { domain, ipAddress, port } from '../../config/values.ts';
import { reverseZone } from './reverse.ts';

const network = z
  .string()
  .refine(
    (text) => reverseZone(text) !== undefined,
    'should be an address or a network such as 10.1.0.0/16, with a prefix that divides by 8 (by 4 for IPv6)',
  );

export const dnsSchema = z.strictObject({
  method: z
    .enum(['auto', 'resolved', 'iptables', 'unbound', 'dnsmasq'])
    .default('auto')
    .describe('How a host forwards to Consul.'),
  upstreams: z
    .array(ipAddress)
    .default([])
    .describe('Servers for other names. By default, whatever the host uses now.'),
  domain: domain.optional().describe("The domain that the hosts' agents answer for. By default `consul.domain`."),
  port: port.optional().describe('The port of 127.0.0.1 on which they answer. By default `consul.dns_port`.'),
  reverse: z
    .array(network)
    .optional()
    .describe(
      "Addresses and networks whose reverse look-ups go to Consul. By default the hosts' own, where warrenctl installs Consul.",
    ),
  docker: z
    .boolean()
    .optional()
    .describe("Whether Docker's containers get Consul's names. By default, wherever Docker is or will be installed."),
  probe_name: domain
    .optional()
    .describe("An ordinary name that must keep resolving. By default the package mirror's, or the search domain's."),
});

export type DnsConfig = z.output<typeof dnsSchema>;
