import { cpSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { cached } from '../lab/cache.ts';
import type { Lab } from '../lab/lab.ts';
import { Failure, messageOf } from '../src/errors.ts';
import { type Contender, log, saying } from './measure.ts';

const REQUIREMENTS = join(import.meta.dirname, 'requirements.txt');
const pins = readFileSync(REQUIREMENTS, 'utf8');

/** What a run must report, or it is not the run that was to be measured. */
type Expected = 'changed' | 'unchanged';

function pinned(name: string): string {
  return `${name} ${new RegExp(`^${name}==(.*)$`, 'm').exec(pins)?.[1]}`;
}

/** Gives the Python that has both tools. Its folder is renamed once it is whole, so they are run with `-m`. */
export async function installPeers(): Promise<string> {
  const folder = await cached({ name: 'bench-peers', inputs: pins, log }, async (partial) => {
    await execa`python3 -m venv ${partial}`;
    await execa`${join(partial, 'bin/python')} -m pip install --requirement ${REQUIREMENTS}`;
  }).catch((error: unknown) => {
    throw new Failure(messageOf(error), 'The other tools need Python 3.11 or later, with python3-venv.');
  });
  return join(folder, 'bin/python');
}

export function ansible(lab: Lab, python: string, expected: Expected): Contender {
  const { directory, sshConfig, hosts } = lab;
  const sockets = join(directory, 'sockets');
  mkdirSync(sockets, { recursive: true });
  cpSync(join(import.meta.dirname, 'ansible'), directory, { recursive: true });
  writeFileSync(join(directory, 'inventory'), hosts.map(({ name }) => `${name}\n`).join(''));
  const args = [
    '-m',
    'ansible',
    'playbook',
    '--forks',
    String(hosts.length),
    `--ssh-common-args=-F ${sshConfig}`,
    'site.yml',
  ];
  const recap = `changed=${expected === 'changed' ? '[1-9]' : '0'}[^]*`;
  return {
    name: pinned('ansible-core'),
    run: () =>
      lab.exec(python, args, {
        cwd: directory,
        stdin: 'ignore',
        env: { LC_ALL: 'C.UTF-8', ANSIBLE_SSH_CONTROL_PATH_DIR: sockets },
      }),
    async after(result) {
      // Like the other tools, the next run has to log in.
      for (const socket of readdirSync(sockets))
        await lab.exec('ssh', ['-F', sshConfig, '-S', join(sockets, socket), '-O', 'exit', 'any']);
      saying(new RegExp(`PLAY RECAP[^]*(?:${recap}){${hosts.length}}`))(result);
    },
  };
}

export function pyinfra(lab: Lab, python: string, expected: Expected): Contender {
  const { directory, sshConfig } = lab;
  cpSync(join(import.meta.dirname, 'pyinfra'), directory, { recursive: true });
  const args = [
    '-m',
    'pyinfra',
    '--yes',
    '--sudo',
    '--data',
    `ssh_config_file=${sshConfig}`,
    'inventory.py',
    'deploy.py',
  ];
  return {
    name: pinned('pyinfra'),
    run: () => lab.exec(python, args, { cwd: directory, stdin: 'ignore', env: { NO_COLOR: '1' } }),
    // The columns are hosts, changed, failed and unchanged.
    after: saying(expected === 'changed' ? /Grand total +\d+ +\d+ +- / : /Grand total +\d+ +- +- +\d+/),
  };
}
