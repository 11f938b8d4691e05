import { atLeast } from '../../version.ts';

/** What a release of Consul understands. Every rule about Consul's versions is here. */
export function consulFeatures(version: string): Record<'uiConfig' | 'tlsBlock' | 'rejoinAge' | 'dnsToken', boolean> {
  return {
    uiConfig: atLeast(version, '1.9'),
    tlsBlock: atLeast(version, '1.12'),
    rejoinAge: atLeast(version, '1.16'),
    // Before this, DNS used the default token, which every request without a token shares.
    dnsToken: atLeast(version, '1.17'),
  };
}
