// Puts the operator far from a lab's hosts. The hosts stay close to each other.
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import type { Lab } from './lab.ts';

export interface LinkSettings {
  /** Added to each round trip. */
  milliseconds: number;
  /** The uplink that all connections share. 0 is no limit. */
  megabits: number;
}

export interface Link {
  /** The bytes that the operator has sent so far. */
  sent(): Promise<number>;
  close(): Promise<void>;
}

/** Until it is closed, the lab's ssh_config leads through the link. */
export async function openLink(lab: Lab, { milliseconds, megabits }: LinkSettings): Promise<Link> {
  const addresses = lab.hosts.map(({ address }) => address);
  const args = [
    '--import',
    'tsx',
    join(import.meta.dirname, 'link-server.ts'),
    String(milliseconds),
    String(megabits),
    ...addresses,
  ];
  const server = lab.exec(process.execPath, args, { cwd: import.meta.dirname });
  const lines = createInterface({ input: server.stdout as Readable })[Symbol.asyncIterator]();
  const ports = String((await lines.next()).value).split(' ');
  const direct = await readFile(lab.sshConfig, 'utf8');
  const detour = (_: string, address: string): string =>
    `HostName 127.0.0.1\n  Port ${ports[addresses.indexOf(address)]}\n  HostKeyAlias ${address}`;
  await writeFile(lab.sshConfig, direct.replace(/HostName (\S+)/g, detour));
  return {
    async sent() {
      server.stdin?.write('\n');
      return Number((await lines.next()).value);
    },
    async close() {
      await writeFile(lab.sshConfig, direct);
      server.stdin?.end();
      await server;
    },
  };
}
