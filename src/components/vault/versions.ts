import { atLeast } from '../../version.ts';
import type { VaultConfig } from './schema.ts';

interface VaultFeatures {
  /** The program's file name. */
  command: 'vault' | 'bao';
  /** Vault on raft must be told about mlock. OpenBao has dropped it. */
  mlock: boolean;
  /** OpenBao takes audit devices from its configuration, and no longer through its API. */
  declaresAudit: boolean;
  /** OpenBao 2.3.2 closed that API unless told otherwise, and had no other way yet. */
  opensAuditApi: boolean;
  validates: boolean;
  /** From OpenBao 2.5 a standby answers reads itself, from a copy that may be behind. */
  standbyReads: boolean;
  /** From OpenBao 2.4, `sys/rotate` takes the place of `sys/rekey`. */
  rotatesKeys: boolean;
}

/** What a release of Vault or OpenBao understands. Every rule about their versions is here. */
export function vaultFeatures({ distribution, version }: VaultConfig): VaultFeatures {
  const isBaoFrom = (first: string): boolean => distribution === 'openbao' && atLeast(version, first);
  return {
    command: distribution === 'vault' ? 'vault' : 'bao',
    mlock: distribution === 'vault',
    declaresAudit: isBaoFrom('2.4'),
    opensAuditApi: isBaoFrom('2.3.2') && !isBaoFrom('2.4'),
    validates: isBaoFrom('2.4'),
    rotatesKeys: isBaoFrom('2.4'),
    standbyReads: isBaoFrom('2.5'),
  };
}
