import * as z from 'zod';
import { domain, lifetime, localPath, pathSegment } from '../../config/values.ts';

export const pkiSchema = z.strictObject({
  domain: domain.describe(
    'The domain that the CA issues certificates under. Fixed once there is a CA, except within the domains that it may vouch for.',
  ),
  permitted_domains: z
    .array(domain)
    .default([])
    .describe(
      "Further domains that a new CA may vouch for, beside `pki.domain` and Consul's. Fixed once there is a CA: the list grows only with `rotate root-ca`.",
    ),
  root_ttl: lifetime.prefault('10y').describe('The life of a root CA that warrenctl makes.'),
  intermediate_ttl: lifetime.prefault('5y').describe('The life of the intermediate CA, which signs every leaf.'),
  root: z
    .strictObject({
      certificate: localPath.describe("The root's certificate, as PEM."),
      key: localPath.describe(
        "The root's key, as PEM. It is read once, to sign the intermediate, and is sent nowhere.",
      ),
    })
    .optional()
    .describe('Chain the intermediate to a root that you already have outside Vault.'),
  root_mount: pathSegment
    .default('pki')
    .describe("Vault's mount for the root CA. A CA already there is adopted. Fixed once the cluster has data."),
  mount: pathSegment
    .default('pki_int')
    .describe("Vault's mount for the intermediate CA. A CA already there is adopted."),
  kv_mount: pathSegment
    .default('secret')
    .describe("The KV version 2 mount for the brokers' secrets. Fixed once the cluster has data."),
});

export type PkiConfig = z.output<typeof pkiSchema>;
