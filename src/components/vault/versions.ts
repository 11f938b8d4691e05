import { atLeast } from '../../version.ts';
import type { VaultConfig } from './schema.ts';

interface VaultFeatures {
  /** The program's file name. */
  command: 'vault' | 'bao';
  /** Vault on raft must be told about mlock. OpenBao has dropped it. */
  mlock: boolean;
  /** OpenBao takes audit devices from its configuration, and no longer through its API. */
  declaresAudit: boolean;
  validates: boolean;
}

/** What a release of Vault or OpenBao understands. Every rule about their versions is here. */
export function vaultFeatures({ distribution, version }: VaultConfig): VaultFeatures {
  if (distribution === 'vault') return { command: 'vault', mlock: true, declaresAudit: false, validates: false };
  const isRecent = atLeast(version, '2.4');
  return { command: 'bao', mlock: false, declaresAudit: isRecent, validates: isRecent };
}
