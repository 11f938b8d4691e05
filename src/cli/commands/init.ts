import { existsSync, writeFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { dirname, join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parse } from 'yaml';
import { DEFAULT_FILE } from '../../project/project.ts';
import { ConfigFailure } from '../../config/faults.ts';
import { parseConfig } from '../../project/load.ts';
import { configSchema } from '../../project/schema.ts';
import { hostsOfSshConfig } from '../../project/ssh-hosts.ts';
import { Failure, messageOf, UsageFailure } from '../../errors.ts';
import { packageRoot } from '../../package.ts';
import { isInteractive } from '../../terminal.ts';
import { createRenderer } from '../../text/templates.ts';
import { ask, type CommonOptions } from '../options.ts';
import { conclude, styled, warn, wrapped } from '../style.ts';

/** What `init` needs to know, as it is typed. Hosts are each ADDRESS or NAME=ADDRESS, between spaces or commas. */
const DEFAULTS = {
  name: 'warren',
  host: 'node1 node2 node3',
  user: '',
  domain: 'example.internal',
  unseal: 'manual',
  platform: 'ubuntu-24.04',
};

type Asked = keyof typeof DEFAULTS;
type Answers = typeof DEFAULTS & { sshConfig?: string };
type Options = CommonOptions & Partial<Omit<Answers, 'host'>>;

const QUESTIONS: [Asked, string][] = [
  ['name', "The cluster's name"],
  ['host', 'Its hosts, each as ADDRESS or NAME=ADDRESS'],
  ['user', 'The user that SSH logs in as'],
  ['domain', 'The domain that the CA issues under'],
  [
    'unseal',
    'After a power cut no broker starts until Vault is unsealed. That can be manual, or automatic.\n' +
      'With automatic the servers hold the keys, so a stolen server gives away all secrets',
  ],
];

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
    if (hosts.findIndex(([other]) => other === name) < index)
      throw new UsageFailure(`Two hosts would be named ${name}. Give each its own name, as NAME=ADDRESS.`);
    const roles = index < servers ? 'server, worker' : 'worker';
    return { name: scalar(name), address: address === name ? '' : scalar(address), roles };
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
function starterFile(file: string, { name, host, user, domain, unseal, platform, sshConfig }: Answers): string {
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

/** Asks until the answer makes a valid file. */
async function answerTo(question: string, key: Asked, file: string): Promise<string> {
  for (;;) {
    const hint = styled('dim', `[${DEFAULTS[key] || 'as in ~/.ssh/config'}]`, process.stderr);
    const typed = await ask(`${question} ${hint}\n> `);
    if (typed === undefined) throw new Failure('Stopped. Nothing was written.');
    const answer = typed || DEFAULTS[key];
    try {
      starterFile(file, { ...DEFAULTS, [key]: answer });
      return answer;
    } catch (error) {
      if (!(error instanceof UsageFailure)) throw error;
      const faults = error instanceof ConfigFailure ? error.faults : [];
      warn(faults.map((fault) => `${fault.key} ${fault.message}`).join('\n') || error.message);
    }
  }
}

async function init(_: string[], options: Options): Promise<number> {
  const file = options.config?.at(-1) ?? DEFAULT_FILE;
  if (existsSync(file))
    throw new UsageFailure(`${file} exists already, and was left as it is.`, 'Edit it, or name another file with -c.');
  const { hosts = options.host, leftOut = [] } =
    options.sshConfig && !options.host ? hostsOfSshConfig(options.sshConfig) : {};
  for (const line of leftOut) warn(line);
  const answers = { ...DEFAULTS, ...options, host: hosts?.join(' ') ?? DEFAULTS.host };
  // A fault in a flag is reported before any question is asked.
  starterFile(file, answers);
  if (isInteractive() && !options.yes && !options.json) {
    for (const [key, question] of QUESTIONS) {
      const isInSshConfig = options.sshConfig && (key === 'host' || key === 'user');
      if (options[key] === undefined && !isInSshConfig) answers[key] = await answerTo(question, key, file);
    }
  }
  const text = starterFile(file, answers);
  try {
    writeFileSync(file, text, { flag: 'wx' });
  } catch (error) {
    throw new Failure(`${file} could not be written: ${messageOf(error)}`);
  }
  const next = `warrenctl apply${file === DEFAULT_FILE ? '' : ` -c ${file}`}`;
  return conclude(options, { ok: true, file }, wrapped(`Wrote ${file}. Check its hosts, then run \`${next}\`.`));
}

export const commands = { init };
