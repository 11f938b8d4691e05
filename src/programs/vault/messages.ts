// What the errors of Vault and OpenBao mean. Nothing else matches on their words.
import { messageOf } from '../../errors.ts';

export const VAULT_SAYS = {
  /** Not now, or not here: it is sealed, has no leader, or cannot reach it. */
  notReady:
    /is sealed|not initialized|node not active|no active|leadership lost|node is not the leader|upgrading|error (during )?forwarding|during forwarded RPC|internal error/i,
  /** The shares that were given for a change of keys are not the present ones. */
  wrongShares: /verif|invalid key|authentication failed|decrypt/i,
  /** Its command line has had no answer to `operator init` for a minute. */
  initialisationHangs: /Error initializing: .*(context deadline exceeded|Client\.Timeout)/,
  alreadyInitialised: /already initialized/i,
  /** Its RabbitMQ engine has tried a connection before keeping it, and failed. */
  brokersNotReached: /failed to validate the connection/,
  /** It does not trust the CA of the server that it connected to. */
  untrustedCa: /unknown authority/,
};

export function vaultSays(meaning: keyof typeof VAULT_SAYS, error: unknown): boolean {
  return VAULT_SAYS[meaning].test(messageOf(error));
}
