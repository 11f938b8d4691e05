import * as z from 'zod';
import {
  agentConfig,
  allowedFiles,
  binary,
  domain,
  external,
  pathSegment,
  port,
  version,
  withVersion,
} from '../../config/values.ts';

const CURRENT = '2.0.3';

const toggleValue = z.union([z.string(), z.number(), z.boolean()]);

export const consulSchema = z
  .strictObject({
    version: version
      .optional()
      .meta({ default: CURRENT })
      .describe('The release to install. Without it, a live cluster keeps the one it runs.'),
    binary,
    external,
    domain: domain
      .default('consul')
      .describe('The DNS domain that Consul answers for. Fixed once the cluster has data.'),
    dns_port: port.default(8600).describe('The loopback port on which each agent answers DNS.'),
    toggles: z
      .record(pathSegment, z.union([toggleValue, z.record(pathSegment, toggleValue)]))
      .default({})
      .describe(
        'Defaults for `toggles/<name>`, or by group for `toggles/<name>/<group>`. A value in Consul is never overwritten.',
      ),
    config: agentConfig(
      '`datacenter`, `primary_datacenter`, `domain`, `data_dir`, `node_name`, `node_id` and `server`',
    ),
    allow_files: allowedFiles,
  })
  .transform((consul) => withVersion(consul, CURRENT));

export type ConsulConfig = z.output<typeof consulSchema>;
