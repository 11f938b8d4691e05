// The lab's package repository and image registry. server.ts serves whatever is linked into the lab's `served` folder.
import { existsSync, readFileSync, symlinkSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { Failure } from '../src/errors.ts';
import { startDetached, waitFor } from './background.ts';
import type { Log } from './cache.ts';
import { repository } from './debian.ts';
import { namespaceFile, OPERATOR } from './network.ts';
import type { Suite } from './packages.ts';

export async function offerPackages(folder: string, suite: Suite, log: Log): Promise<void> {
  const packages = await repository(suite, log);
  const link = join(folder, 'served', suite);
  if (!existsSync(link)) symlinkSync(packages, link);
}

export async function createRegistryKey(folder: string): Promise<void> {
  await execa({ cwd: folder })`openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 365
    -subj /CN=registry -addext subjectAltName=IP:${OPERATOR} -keyout registry.key -out registry.crt`;
}

export async function startServer(namespace: string, folder: string): Promise<void> {
  await mkdir(join(folder, 'served'));
  const logFile = join(folder, 'server.log');
  const tsx = join(import.meta.dirname, '../node_modules/tsx/dist/loader.mjs');
  const server = [process.execPath, '--import', tsx, join(import.meta.dirname, 'server.ts'), folder];
  const ended = startDetached('nsenter', [`--net=${namespaceFile(namespace)}`, ...server], logFile);
  await waitFor("the lab's package server", () => {
    const output = readFileSync(logFile, 'utf8');
    if (ended()) throw new Failure(`The lab's package server did not start:\n${output}`);
    return output.includes('Listening');
  });
}
