import { existsSync, writeFileSync } from 'node:fs';
import { DEFAULT_FILE } from '../../api/project.ts';
import { ConfigFailure } from '../../config/faults.ts';
import { hostsOfSshConfig } from '../../config/ssh-hosts.ts';
import { Failure, messageOf, UsageFailure } from '../../errors.ts';
import { isInteractive } from '../../terminal.ts';
import { ask } from '../prompt.ts';
import { type Answers, starterFile } from '../starter.ts';
import { conclude, styled, warn, wrapped } from '../style.ts';

interface Options extends Partial<Omit<Answers, 'host'>> {
  host?: string[];
  config?: string[];
  yes?: boolean;
  json?: boolean;
}

const DEFAULTS: Answers = {
  name: 'warren',
  host: 'node1 node2 node3',
  user: '',
  domain: 'example.internal',
  unseal: 'manual',
  platform: 'ubuntu-24.04',
};

type Asked = Exclude<keyof Answers, 'sshConfig'>;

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
      const reasons =
        error instanceof ConfigFailure ? error.faults.map((fault) => `${fault.key} ${fault.message}`) : [];
      warn(reasons.join('\n') || error.message);
    }
  }
}

export async function run(_: string[], options: Options): Promise<number> {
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
