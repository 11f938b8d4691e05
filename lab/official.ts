import { consulSchema } from '../src/components/consul/schema.ts';
import { nomadSchema } from '../src/components/nomad/schema.ts';
import { vaultSchema } from '../src/components/vault/schema.ts';
import { messageOf } from '../src/errors.ts';
import { fetchRelease } from '../src/releases/release.ts';
import { ARCH } from './machine.ts';

const SCHEMAS = { consul: consulSchema, vault: vaultSchema, nomad: nomadSchema };

/** The path of the release that warrenctl installs by default, or nothing where it cannot be reached. */
export async function officialRelease(product: keyof typeof SCHEMAS): Promise<string | undefined> {
  const mirror = process.env.WARREN_LAB_MIRROR || undefined;
  if (mirror === 'none') return undefined;
  try {
    return await fetchRelease({ product, version: SCHEMAS[product].parse({}).version, arch: ARCH }, { mirror });
  } catch (error) {
    // A release that was reached but is not what its publisher signed must not pass unnoticed.
    if (/could not be fetched|answered with status/.test(messageOf(error))) return undefined;
    throw error;
  }
}
