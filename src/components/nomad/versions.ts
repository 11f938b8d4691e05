import { atLeast, nextSeries, whyTooFar } from '../../version.ts';

/** The release that brought each feature. Every rule about Nomad's versions is here. */
const SINCE = {
  validates: '1.3',
  // Before this, a job's Vault policies were checked only when it was submitted.
  plansCheckVault: '1.3',
  templateRetries: '1.3',
  clientDisconnect: '1.3',
  templateOwner: '1.3.3',
  expiringTokens: '1.4',
  variables: '1.4',
  cniVersions: '1.6',
  // Tokens still work up to 1.9. From 1.10 a task's `policies` is parsed and silently dropped.
  workloadIdentity: '1.7',
  disconnectBlock: '1.8',
  allocMounts: '1.8',
  signsNodes: '1.11',
  snapshotCapability: '1.11.3',
  // A template's error kills its task whatever its `change_mode`.
  templateErrorKills: '2.0.3',
  // Before this, any Docker task may share its host's processes.
  limitsHostModes: '2.0.4',
};

type Features = Record<keyof typeof SINCE, boolean>;

export function nomadFeatures(version: string): Features {
  const has = Object.fromEntries(
    Object.entries(SINCE).map(([name, since]) => [name, atLeast(version, since)]),
  ) as Features;
  // `max_client_disconnect` gave way to the `disconnect` block.
  return { ...has, clientDisconnect: has.clientDisconnect && !has.disconnectBlock };
}

const LAST_MINORS = { 1: 11 };

/** Nomad stays compatible across two series. */
export function whyNoNomadUpgrade(from: string, to: string): string | undefined {
  return whyTooFar('Nomad', from, to, nextSeries(nextSeries(from, LAST_MINORS), LAST_MINORS));
}
