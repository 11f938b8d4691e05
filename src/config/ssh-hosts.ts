import { readFileSync } from 'node:fs';
import { messageOf, UsageFailure } from '../errors.ts';

/** The first name on each `Host` line of an ssh_config, such as `vagrant ssh-config` prints. A pattern names no host. */
export function hostsOfSshConfig(file: string): string[] {
  let text: string;
  try {
    text = readFileSync(file, 'utf8');
  } catch (error) {
    throw new UsageFailure(`${file} cannot be read: ${messageOf(error)}`);
  }
  const lines = [...text.matchAll(/^\uFEFF?[ \t]*Host[ \t=]+"?([^\s"]+)/gim)];
  const names = [...new Set(lines.map(([, name = '']) => name))].filter((name) => !/[*?!]/.test(name));
  if (names.length > 0) return names;
  throw new UsageFailure(`${file} names no host.`, `With the machines up, run: vagrant ssh-config >${file}`);
}
