import { atLeast, nextSeries, whyTooFar } from '../../version.ts';

type Feature =
  | 'validates'
  | 'templateRetries'
  | 'templateErrorKills'
  | 'clientDisconnect'
  | 'templateOwner'
  | 'expiringTokens'
  | 'variables'
  | 'cniVersions'
  | 'plansCheckVault'
  | 'workloadIdentity'
  | 'allocMounts'
  | 'snapshotCapability'
  | 'disconnectBlock';

/** What a release of Nomad understands. Every rule about Nomad's versions is here. */
export function nomadFeatures(version: string): Record<Feature, boolean> {
  return {
    validates: atLeast(version, '1.3'),
    // Before this, a job's Vault policies were checked only when it was submitted.
    plansCheckVault: atLeast(version, '1.3'),
    templateRetries: atLeast(version, '1.3'),
    // From this release, a template's error kills its task whatever its `change_mode`.
    templateErrorKills: atLeast(version, '2.0.3'),
    // `max_client_disconnect` gave way to the `disconnect` block.
    clientDisconnect: atLeast(version, '1.3') && !atLeast(version, '1.8'),
    disconnectBlock: atLeast(version, '1.8'),
    allocMounts: atLeast(version, '1.8'),
    snapshotCapability: atLeast(version, '1.11.3'),
    templateOwner: atLeast(version, '1.3.3'),
    expiringTokens: atLeast(version, '1.4'),
    cniVersions: atLeast(version, '1.6'),
    variables: atLeast(version, '1.4'),
    // Tokens still work up to 1.9. From 1.10 a task's `policies` is parsed and silently dropped.
    workloadIdentity: atLeast(version, '1.7'),
  };
}

const LAST_MINORS = { 1: 11 };

/** Nomad stays compatible across two series. */
export function whyNoNomadUpgrade(from: string, to: string): string | undefined {
  return whyTooFar('Nomad', from, to, nextSeries(nextSeries(from, LAST_MINORS), LAST_MINORS));
}
