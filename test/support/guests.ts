// Someone with only an access file, on a machine that has no configuration and no state.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { labPrograms } from '../../lab/programs.ts';
import { succeeds } from './running.ts';
import type { Site } from './site.ts';

const ANY_PORTS = ['consul', 'vault', 'nomad', 'rabbitmq', 'amqps'].flatMap((name) => ['--port', `${name}=0`]);

export class Guest {
  readonly site: Site;
  readonly name: string;
  readonly folder: string;
  /** From `env` and from `tunnel`, once `logIn` has run. */
  variables: Record<string, string> = {};
  openings = [];
  private child;

  constructor(site: Site, name: string) {
    [this.site, this.name, this.folder] = [site, name, join(site.lab.directory, `laptop-${name}-${Date.now()}`)];
    mkdirSync(join(this.folder, 'bin'), { recursive: true });
    // It stands in for their ~/.ssh/config.
    const ssh = `#!/bin/sh\nexec /usr/bin/ssh -F ${site.lab.sshConfig} -l forward "$@"\n`;
    writeFileSync(join(this.folder, 'bin/ssh'), ssh, { mode: 0o755 });
  }

  async issue() {
    await this.site.run(`access issue ${this.name} --out ${this.folder}/me.access`);
    return this;
  }

  start(args: string[], options = {}) {
    const env = {
      WARREN_ACCESS: 'me.access',
      XDG_CACHE_HOME: join(this.folder, 'cache'),
      PATH: `${this.folder}/bin:${process.env.PATH}`,
    };
    return this.site.lab.warrenctl(args, { cwd: this.folder, env, stdin: 'ignore', ...options });
  }

  async run(line: string, exitCode = 0) {
    const { stdout, stderr, exitCode: code } = await this.start(line.split(' '));
    expect(code, `${this.name}: warrenctl ${line}\n${stderr}\n${stdout}`).toBe(exitCode);
    return `${stderr}${stdout}`;
  }

  async logIn() {
    this.child = this.start(['tunnel', '--json', ...ANY_PORTS]);
    let said = '';
    const opened = new Promise((resolve) =>
      this.child.stdout.on('data', (chunk) => (said += chunk).endsWith('\n}\n') && resolve(0)),
    );
    await Promise.race([opened, this.child.then(({ stderr }) => expect.fail(stderr))]);
    this.openings = JSON.parse(said).openings;
    const { address, username, password } = this.opening('rabbitmq');
    this.variables = {
      ...JSON.parse(await succeeds(this.start(['env', '--json']))).variables,
      RABBITMQADMIN_TARGET_PORT: new URL(address).port,
      RABBITMQADMIN_TARGET_HOST: '127.0.0.1',
      RABBITMQADMIN_USERNAME: username,
      RABBITMQADMIN_PASSWORD: password,
    };
  }

  get processId() {
    return this.child.pid;
  }

  opening(name: string) {
    return this.openings.find((each) => each.name === name);
  }

  /** Runs sh, in which the four stock commands have this person's logins. */
  async sh(script: string, variables = this.variables) {
    return this.site.lab.exec('sh', ['-ec', `${await stockCommands()}\n${script}`], {
      env: variables,
      cwd: this.folder,
      input: '',
    });
  }

  /** Gives the tunnel's exit code, and what it has said. */
  async leave() {
    this.child?.kill('SIGINT');
    const { exitCode, stderr } = (await this.child) ?? {};
    return { exitCode, stderr };
  }
}

/** As sh functions. rabbitmqadmin is the one in the brokers' image. */
export async function stockCommands() {
  const { consul, vault, nomad, rabbitmq } = await labPrograms();
  const paths = {
    consul: consul.path,
    vault: vault.path,
    nomad: nomad.path,
    rabbitmqadmin: `chroot ${rabbitmq.root} rabbitmqadmin`,
  };
  return Object.entries(paths)
    .map(([name, path]) => `${name}() { ${path} "$@"; }`)
    .join('\n');
}
