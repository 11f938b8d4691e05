import * as z from 'zod';
import { domain, label, lifetime } from '../../config/values.ts';
/** Vault takes no notice of case in the names of policies and roles. */
const lowerCaseName = z
  .string()
  .regex(
    /^[a-z0-9](?:[a-z0-9_.-]{0,98}[a-z0-9])?$/,
    'should be lower-case letters, digits, dots, hyphens and underscores',
  );

const job = z.strictObject({
  namespace: label.default('default').describe('The Nomad namespace that it runs in. It is made if it is not there.'),
  secrets: z
    .array(
      z
        .string()
        .regex(
          /^\w[\w.-]*(?:\/\w[\w.-]*)*(?:\/\*)?$/,
          'should be a path such as web/database, or a folder such as web/*',
        ),
    )
    .default([])
    .describe('What it may read below `pki.kv_mount`: paths such as `web/database`, or folders such as `web/*`.'),
  certificate: z
    .strictObject({
      names: z.array(domain).default([]).describe("Its DNS names, beside its services' names in Consul."),
      ttl: lifetime.prefault('720h').describe('The life of each certificate.'),
    })
    .optional()
    .describe('A TLS server certificate from the PKI.'),
  services: z.array(label).default([]).describe('Consul service names that no other job may register.'),
  policies: z.array(lowerCaseName).default([]).describe('Vault policies of your own to add.'),
});

export type JobConfig = z.output<typeof job>;

export const jobsSchema = z.record(lowerCaseName, job);
