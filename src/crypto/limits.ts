// Reads chains, without loading the library until there is a CA to look into.
import type { Limits } from './x509.ts';

export async function limitsOf(chain: string[]): Promise<Limits[]> {
  return chain.length > 0 ? chain.map((await import('./x509.ts')).readLimits) : [];
}

export async function isLimited(chain: string[]): Promise<boolean> {
  return (await limitsOf(chain)).some(({ domains }) => domains.length > 0);
}

export function isPermitted(name: string, domains: string[]): boolean {
  return domains.some((domain) => `.${name}`.endsWith(`.${domain}`));
}

/** Each certificate of a PEM file. */
export function certificatesIn(text: string): string[] {
  return (text.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? []).map((pem) => `${pem}\n`);
}
