import { atLeast, nextSeries, seriesOf, whyTooFar } from '../../version.ts';

/** What a release of Consul understands. Every rule about Consul's versions is here. */
export function consulFeatures(
  version: string,
): Record<'uiConfig' | 'grpcTls' | 'tlsBlock' | 'rejoinAge' | 'dnsToken', boolean> {
  return {
    uiConfig: atLeast(version, '1.9'),
    tlsBlock: atLeast(version, '1.12'),
    grpcTls: atLeast(version, '1.14'),
    rejoinAge: atLeast(version, '1.16'),
    // Before this, DNS used the default token, which every request without a token shares.
    dnsToken: atLeast(version, '1.17'),
  };
}

const LAST_MINORS = { 1: 22 };
/** From one long-term release to the next is three series. */
const LONG_TERM: Record<string, string> = { '1.15': '1.18', '1.18': '1.21' };

/** Consul allows two series at a time. */
export function whyNoConsulUpgrade(from: string, to: string): string | undefined {
  return whyTooFar(
    'Consul',
    from,
    to,
    LONG_TERM[seriesOf(from)] ?? nextSeries(nextSeries(from, LAST_MINORS), LAST_MINORS),
  );
}
