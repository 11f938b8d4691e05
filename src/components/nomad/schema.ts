import * as z from 'zod';
import {
  agentConfig,
  allowedFiles,
  binary,
  external,
  label,
  ownAgentKeys,
  owner,
  pathSegment,
  version,
  withVersion,
} from '../../config/values.ts';

// 2.0.5 restarts a task at every renewal of its Vault token.
const CURRENT = '2.0.4';

export const nomadSchema = z
  .strictObject({
    version: version
      .optional()
      .meta({ default: CURRENT })
      .describe(
        'The release to install. Without it, a live cluster keeps the one it runs. For an external Nomad it is needed only offline.',
      ),
    binary,
    external,
    region: label.default('global').describe("Nomad's region. Fixed once the cluster has data."),
    namespace: label
      .optional()
      .describe(
        "The namespace of the brokers' job: `default`, or `NOMAD_NAMESPACE` for an external Nomad. Fixed once the brokers run: `destroy rabbitmq` frees it.",
      ),
    bridge_networking: z
      .boolean()
      .default(true)
      .describe("Give the workers the distribution's CNI plugins and the kernel settings, for jobs in bridge mode."),
    config: agentConfig(
      "`datacenter`, `region`, `data_dir`, `name`, `server.data_dir`, `server.authoritative_region`, `client.state_dir` and the path of the brokers' `client.host_volume`",
    ),
    allow_files: allowedFiles,
  })
  .transform((nomad) => withVersion(nomad, CURRENT));

export type NomadConfig = z.output<typeof nomadSchema>;

// Nomad would replace ${...} in these.
const plainText = z.string().regex(/^(?!.*\$\{)[^\p{Cc}]*$/u, 'should be one line of text, without "${"');

const volume = z.strictObject({
  path: z
    .string()
    .regex(/^(?:\/(?!\.\.?(?:\/|$))[^/\p{Cc}]+)+\/?$/u, 'should be an absolute path on the host, such as /srv/uploads')
    .describe('The folder on the host. It is made if it is not there, and never removed.'),
  owner: owner.default('0:0').describe('Who gets a new folder, as uid:gid. One that is there keeps its owner.'),
  read_only: z.boolean().default(false).describe('No job may write to it.'),
});

export const hostSchema = z.strictObject({
  ...ownAgentKeys,
  class: pathSegment.optional().describe("The node's class, for a job's `constraint`."),
  meta: z.record(pathSegment, plainText).default({}).describe("The node's metadata."),
  volumes: z.record(pathSegment, volume).default({}).describe('Host volumes, by name.'),
});
