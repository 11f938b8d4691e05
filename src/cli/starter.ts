import { isIP } from 'node:net';
import { dirname, join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parse } from 'yaml';
import { parseConfig } from '../config/load.ts';
import { configSchema } from '../config/schema.ts';
import { UsageFailure } from '../errors.ts';
import { packageRoot } from '../package.ts';
import { createRenderer } from '../text/templates.ts';

/** What `init` needs to know, as it is typed. */
export interface Answers {
  name: string;
  /** Hosts, each as ADDRESS or NAME=ADDRESS, between spaces or commas. */
  host: string;
  user: string;
  domain: string;
  unseal: string;
  platform: string;
  sshConfig?: string;
}

/** Plain where YAML reads it back as the same text, else quoted. */
function scalar(text: string): string {
  return /^\w[\w.-]*$/.test(text) && parse(text, { version: '1.1' }) === text ? text : JSON.stringify(text);
}

function nameAndAddress(entry: string, index: number): [string, string] {
  const sign = entry.indexOf('=');
  if (sign >= 0) return [entry.slice(0, sign), entry.slice(sign + 1)];
  return [isIP(entry) ? `node${index + 1}` : entry.replace(/\..*/, '').toLowerCase(), entry];
}

/** Three servers where there are three hosts, else one. Every host is a worker. */
function describeHosts(typed: string): object[] {
  const hosts = (typed.match(/[^\s,]+/g) ?? []).map(nameAndAddress);
  const servers = hosts.length >= 3 ? 3 : 1;
  return hosts.map(([name, address], index) => {
    if (hosts.findIndex(([other]) => other === name) < index) {
      throw new UsageFailure(`Two hosts would be named ${name}. Give each its own name, as NAME=ADDRESS.`);
    }
    return {
      name: scalar(name),
      address: address === name ? '' : scalar(address),
      roles: index < servers ? 'server, worker' : 'worker',
    };
  });
}

/** The installed schema, which needs no network. Below the file's own folder its path holds for colleagues too. */
function schemaAddress(file: string): string {
  const schema = join(packageRoot, 'warren.schema.json');
  const path = relative(dirname(file), schema);
  return /^\w[\w./@+-]*$/.test(path) ? `./${path}` : pathToFileURL(schema).href;
}

/** The releases that a section gets where it names none. */
function defaultReleases(): object {
  const { consul, vault, nomad, rabbitmq } = configSchema.shape;
  return {
    consul: consul.parse({})?.version,
    vault: vault.parse({})?.version,
    openbao: vault.parse({ distribution: 'openbao' })?.version,
    nomad: nomad.parse({})?.version,
    rabbitmq: rabbitmq.parse({})?.image,
  };
}

/** The text of a first configuration file. Throws unless it is a valid one. */
export function starterFile(file: string, { name, host, user, domain, unseal, platform, sshConfig }: Answers): string {
  const text = createRenderer()('init/warren.yaml.hbs', {
    schema: schemaAddress(file),
    name: scalar(name),
    hosts: describeHosts(host),
    sshConfig: sshConfig ? scalar(relative(dirname(file), sshConfig)) : '',
    user: user && scalar(user),
    domain: scalar(domain),
    unseal: scalar(unseal),
    platform: scalar(platform),
    releases: defaultReleases(),
  });
  const config = parse(text) as { hosts: object | null };
  parseConfig({ ...config, hosts: config.hosts ?? {} });
  return text;
}
