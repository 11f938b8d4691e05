/** What `rotate` can replace, in the order that it does. This file imports nothing, so that `--help` can read it. */
export const ROTATION_KINDS = [
  'admin',
  'passwords',
  'gossip',
  'tokens',
  'agents-ca',
  'intermediate-ca',
  'root-ca',
  'unseal-keys',
] as const;

export type RotationKind = (typeof ROTATION_KINDS)[number];
