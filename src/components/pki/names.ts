import type { Config } from '../../config/schema.ts';
import type { PkiConfig } from './schema.ts';

/** For code that `validate` has made sure runs only beside a `pki` section. */
export function pkiOf({ pki }: Config): PkiConfig {
  if (!pki) throw new Error('there is no pki section');
  return pki;
}
