import { notReadyAnswers } from '../hashicorp/messages.ts';

export const NOMAD_SAYS = {
  notReady: notReadyAnswers(
    /No path to (region|node)|no servers/,
    /failed to lookup Vault token(?![^]*Code: 4)|connection to Vault has not been established|Vault client not active/,
  ),
  /** A job asks for Vault policies, and its submitter has shown no token. */
  noVaultToken: /missing Vault token/i,
  /** The policies that Vault denies the submitter's token. */
  policiesLacking: /following policies: (.*)\.$/,
  /** The type of a task's event that tells of any failure, and of one of Docker's, such as a pull. */
  failureEvent: /Fail/,
  driverFailureEvent: /^Driver Failure$/,
};
