import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { ConnectionOptions } from 'node:tls';

/** From the folder that `credentials` has written. */
export function clientTls(folder: string): ConnectionOptions {
  const read = (name: string): string => readFileSync(join(folder, name), 'utf8');
  const servername = new URL(read('url')).hostname;
  return { ca: read('ca.pem'), cert: read('certificate.pem'), key: read('key.pem'), servername };
}
