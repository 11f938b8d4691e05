import { existsSync, writeFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { parse } from 'yaml';
import { DEFAULT_FILE } from '../../api/project.ts';
import { parseConfig } from '../../config/load.ts';
import { Failure, messageOf, UsageFailure } from '../../errors.ts';
import { createRenderer } from '../../text/templates.ts';
import { print, printJson } from '../style.ts';

interface Options {
  config?: string[];
  name?: string;
  host?: string[];
  user?: string;
  domain?: string;
  platform?: string;
  json?: boolean;
}

/** Plain where YAML reads it back as the same text, else quoted. */
function scalar(text: string): string {
  return /^\w[\w.-]*$/.test(text) && parse(text, { version: '1.1' }) === text ? text : JSON.stringify(text);
}

/** Three servers where there are three hosts, else one. Every host is a worker. */
function describeHosts(given: string[]): object[] {
  const servers = given.length >= 3 ? 3 : 1;
  return given.map((entry, index) => {
    const [first = '', second] = entry.split('=');
    const name = second ? first : isIP(first) ? `node${index + 1}` : (first.split('.')[0] ?? first).toLowerCase();
    const address = second ?? first;
    return {
      name: scalar(name),
      address: address === name ? '' : scalar(address),
      roles: index < servers ? 'server, worker' : 'worker',
    };
  });
}

export async function run(_: string[], options: Options): Promise<number> {
  const file = options.config?.at(-1) ?? DEFAULT_FILE;
  if (existsSync(file))
    throw new UsageFailure(`${file} exists already, and was left as it is.`, 'Edit it, or name another file with -c.');
  const {
    name = 'warren',
    host = ['node1', 'node2', 'node3'],
    user,
    domain = 'example.internal',
    platform = 'ubuntu-24.04',
  } = options;
  const text = createRenderer()('init/warren.yaml.hbs', {
    name: scalar(name),
    hosts: describeHosts(host),
    user: user ? scalar(user) : '',
    domain: scalar(domain),
    platform: scalar(platform),
  });
  parseConfig(parse(text, { uniqueKeys: false }));
  try {
    writeFileSync(file, text, { flag: 'wx' });
  } catch (error) {
    throw new Failure(`${file} could not be written: ${messageOf(error)}`);
  }
  if (options.json) printJson({ ok: true, file });
  else print(`Wrote ${file}. Check its hosts, then run \`warrenctl apply\`.`);
  return 0;
}
