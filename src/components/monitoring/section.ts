import * as z from 'zod';
import type { Rule } from '../../config/rule.ts';
import { ipAddress } from '../../config/values.ts';

export const schema = z
  .strictObject({
    allow_from: z
      .array(ipAddress)
      .default([])
      .describe(
        'The addresses of your Prometheus servers. With `firewall: ufw`, they may reach the ports that serve metrics.',
      ),
  })
  .optional()
  .describe('Metrics in Consul, Vault and Nomad, for your own Prometheus. Adding it restarts them one at a time.');

export const rules: Rule[] = [
  function* nameIsFree({ monitoring, rabbitmq }) {
    if (!monitoring || !rabbitmq?.applications['monitoring']) return;
    const message =
      "cannot go with a monitoring section, since `credentials monitoring` writes Prometheus's files. Rename it";
    yield { path: ['rabbitmq', 'applications', 'monitoring'], message };
  },
];
