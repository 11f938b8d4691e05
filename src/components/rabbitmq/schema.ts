import * as z from 'zod';
import { domain, label, lifetime, localPath, owner, pathSegment, version } from '../../config/values.ts';
import { completed, PLUGINS } from './plugins.ts';
import { definitionsSchema } from './topology/definitions.ts';
import { amqpName, expression, topologySchema } from './topology/schema.ts';

const CURRENT = 'rabbitmq:4.3.5-management';

const pattern = (what: string): z.ZodDefault<z.ZodString> =>
  expression.default('').describe(`A regular expression for ${what}. Empty means nothing.`);

const permission = z.strictObject({
  configure: pattern('what it may declare'),
  write: pattern('what it may publish to'),
  read: pattern('what it may consume from'),
  topics: z
    .record(
      amqpName,
      z.strictObject({
        write: pattern('the routing keys that it may publish with'),
        read: pattern('the routing keys that it may bind with'),
      }),
    )
    .optional()
    .describe('Further limits on topic exchanges, by exchange. One that is not named has none.'),
});

const application = z.strictObject({
  login: z
    .enum(['vault', 'certificate', 'password'])
    .default('vault')
    .describe(
      "Short-lived logins from Vault's RabbitMQ engine, login by client certificate, or a password that lasts.",
    ),
  ttl: lifetime.prefault('24h').describe('The life of its certificates, and of logins from Vault.'),
  permissions: z.record(amqpName, permission).describe('What it may do, by virtual host.'),
  jobs: z
    .array(z.string().regex(/^\w[\w.-]{0,99}$/, "should be a Nomad job's name, without wildcards"))
    .default([])
    .describe('The Nomad jobs that may act as this application.'),
  namespace: pathSegment.optional().describe("The namespace of those jobs. By default, the brokers'."),
});

// rabbitmq.conf has no escapes: a line break or an unquoted # would end the value, and $( starts a substitution.
const setting = z.union([
  z
    .string()
    .regex(/^[^\p{Cc}\p{Cs}\u2028\u2029]+$/u, 'should be one line of text')
    .refine((text) => text === text.normalize(), "should be in Unicode's form NFC, to which Nomad would change it")
    .refine((text) => !text.includes('$('), 'cannot hold "$(", which rabbitmq.conf would substitute')
    .refine(
      (text) => !/^['\s]|\s$/.test(text),
      'cannot start with a quote, or start or end with a space, in rabbitmq.conf',
    )
    .refine(
      (text) => !(text.includes('#') && /['\\]/.test(text)),
      'cannot hold # together with a quote or backslash in rabbitmq.conf',
    ),
  z.number(),
  z.boolean(),
]);

const section = z.strictObject({
  nodes: z
    .int()
    .min(1)
    .max(15)
    .optional()
    .describe('How many brokers, each on a host of its own. By default, one per worker, up to three.'),
  hosts: z
    .array(z.string().regex(/^[A-Za-z0-9][\w.-]*$/, 'should be the name of a Nomad client'))
    .optional()
    .describe('The Nomad clients that run brokers. By default, those that do now, then the first workers.'),
  image: z
    .string()
    .regex(/^[a-z0-9][\w./:@-]*$/i, 'should be a Docker image such as rabbitmq:4.3.5-management')
    .optional()
    .meta({ default: CURRENT })
    .describe('The official image, or one laid out like it. Without it, live brokers keep the one they run.'),
  image_archive: localPath
    .optional()
    .describe('A file from `docker save`, plain or gzipped, to load `image` from on hosts that lack it.'),
  registry_login: z
    .boolean()
    .default(false)
    .describe(
      'Pull `image` with a login, which `apply` stores in Vault from `WARREN_REGISTRY_USERNAME` and `WARREN_REGISTRY_PASSWORD`.',
    ),
  version: version.optional().describe("RabbitMQ's version, where the image's tag does not start with it."),
  user: owner.optional().describe("The image's rabbitmq user: 999:999, or 100:101 where the tag says alpine."),
  memory: z
    .int()
    .min(256)
    .default(1024)
    .describe("Each broker's memory limit, in MiB. The memory watermark and `disk_free_limit` follow it."),
  cpu: z.int().min(100).default(500).describe("Each broker's share of CPU, in MHz."),
  volume: pathSegment
    .default('rabbitmq')
    .describe("The Nomad host volume that holds a broker's data. Fixed once the brokers have data."),
  certificate_ttl: lifetime.prefault('720h').describe("The life of a broker's certificate."),
  client_certificates: z
    .enum(['optional', 'required'])
    .default('optional')
    .describe('Whether clients must present a certificate. `required` cannot go with the WebSocket plugins.'),
  names: z
    .array(domain)
    .default([])
    .describe("Further DNS names for the brokers' certificates. `credentials` writes the first into its URL."),
  plugins: z
    .array(z.enum(PLUGINS))
    .transform(completed)
    .prefault([])
    .describe('Plugins that come with RabbitMQ. Those that listen get a TLS port and a name in Consul.'),
  virtual_hosts: z.array(amqpName).default([]).describe('Virtual hosts beside `/`.'),
  topology: topologySchema,
  definitions: definitionsSchema,
  import_users: z
    .boolean()
    .default(false)
    .describe('Also take the users of `definitions`, with their passwords and permissions. Never `guest`.'),
  drain_from: pathSegment
    .optional()
    .describe('A `remote` whose messages are moved here, from every queue of `definitions`.'),
  applications: z.record(label, application).default({}).describe('The programs that use the brokers, by name.'),
  config: z
    .record(z.string().regex(/^[A-Za-z_][\w-]*(?:\.[\w-]+)*$/, 'should be a rabbitmq.conf key'), setting)
    .default({})
    .describe(
      'Further rabbitmq.conf settings. Fixed once the brokers have data: `raft.data_dir` and `cluster_formation.consul.svc`.',
    ),
});

/** `defaultImage` is there only where the file names no image. */
export const rabbitmqSchema = section.transform((rabbitmq) => ({
  ...rabbitmq,
  image: rabbitmq.image ?? CURRENT,
  ...(!rabbitmq.image && { defaultImage: CURRENT }),
}));

export type RabbitmqConfig = z.output<typeof rabbitmqSchema>;
export type Application = z.output<typeof application>;

/** Every virtual host that should be there, `/` first. */
export function virtualHostsOf({ virtual_hosts, definitions }: RabbitmqConfig): string[] {
  return [...new Set(['/', ...virtual_hosts, ...(definitions?.virtualHosts ?? [])])];
}
