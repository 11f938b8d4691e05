import * as z from 'zod';
import { ipAddress } from '../../config/values.ts';

export const dnsSchema = z.strictObject({
  method: z
    .enum(['auto', 'resolved', 'iptables', 'unbound'])
    .default('auto')
    .describe('How a host forwards to Consul.'),
  upstreams: z
    .array(ipAddress)
    .default([])
    .describe('Servers for other names. By default, whatever the host uses now.'),
});

export type DnsConfig = z.output<typeof dnsSchema>;
