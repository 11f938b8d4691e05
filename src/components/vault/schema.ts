import * as z from 'zod';
import {
  agentConfig,
  allowedFiles,
  binary,
  external,
  label,
  pathSegment,
  version,
  withVersion,
} from '../../config/values.ts';

const CURRENT = { vault: '2.0.4', openbao: '2.7.2' };

export const vaultSchema = z
  .strictObject({
    distribution: z
      .enum(['vault', 'openbao'])
      .default('vault')
      .describe('Which program to install. Fixed once the cluster has data.'),
    version: version
      .optional()
      .describe(
        `The release to install. Without it, a live cluster keeps the one it runs, and a new one gets Vault ${CURRENT.vault} or OpenBao ${CURRENT.openbao}.`,
      ),
    binary,
    external,
    seal: z
      .record(pathSegment, z.record(z.string().regex(/^[A-Za-z_]\w*$/), z.union([z.string(), z.number(), z.boolean()])))
      .refine((seals) => Object.keys(seals).length === 1, 'should name exactly one kind of seal')
      .optional()
      .describe(
        'A `seal` block for auto-unseal, by kind: `{ awskms: { kms_key_id: ... } }`. The kind is fixed once the cluster has data.',
      ),
    unseal: z
      .enum(['manual', 'automatic'])
      .default('manual')
      .describe(
        'Who unseals a server after a restart: you, with `warrenctl unseal`, or the server itself, which then holds the keys.',
      ),
    node_ids: z
      .record(label, label)
      .default({})
      .describe(
        "A new raft id, by host, for a server that Vault has removed. By default a server's id is its host's name. An id is fixed once its server has data.",
      ),
    config: agentConfig('`storage`, and the kind of `seal`'),
    allow_files: allowedFiles,
  })
  .transform((vault) => withVersion(vault, CURRENT[vault.distribution]));

export type VaultConfig = z.output<typeof vaultSchema>;
