// Drives the brokers of a lab whose first host is a server, and all of whose hosts are workers.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect } from 'vitest';
import { attachLab, type Lab, startLab } from '../../lab/lab.ts';
import { type LabPrograms, labPrograms } from '../../lab/programs.ts';
import { labSections, writeConfig } from '../../lab/stack.ts';
import { sh } from '../../src/text/escape.ts';
import { WORKER } from './installed.ts';
import { on, succeeds } from './running.ts';
import { stateOf } from './stack.ts';

export const CONTAINER = '$(docker ps -q --filter name=^rabbitmq-)';

export class Brokers {
  lab!: Lab;
  /** The `rabbitmq` section, but for the image. */
  section = {};
  templates?: string;
  firewall?: string;
  /** In place of the lab's own. */
  programs: Partial<LabPrograms> = {};
  /** Every host is a server too. */
  allServe = false;

  /** Changes some keys of the section, and writes the configuration. */
  async configure(changes) {
    this.section = { ...this.section, ...changes };
    const sections = await labSections(this.programs);
    const roles = this.lab.hosts.map(({ name }, index) => [
      name,
      index === 0 || this.allServe ? ['server', 'worker'] : ['worker'],
    ]);
    const rabbitmq = { ...sections.rabbitmq, ...this.section };
    await writeConfig(this.lab, Object.fromEntries(roles), {
      ...sections,
      rabbitmq,
      templates: this.templates,
      firewall: this.firewall,
    });
  }

  /** Runs warrenctl, which must succeed, and gives its standard output. */
  succeeds(...args: string[]) {
    return succeeds(this.lab.warrenctl(args));
  }

  /** Runs warrenctl, which must fail, and gives its standard error. */
  async fails(...args: string[]) {
    const { exitCode, stdout, stderr } = await this.lab.warrenctl(args);
    expect(exitCode, `${stderr}\n${stdout}`).not.toBe(0);
    return stderr;
  }

  apply(...options: string[]) {
    return this.succeeds('apply', 'rabbitmq', '--yes', ...options);
  }

  /** The checks that did not pass. */
  async findings() {
    const { stdout } = await this.lab.warrenctl(['verify', 'rabbitmq', '--json']);
    const { checks, error } = JSON.parse(stdout);
    return checks?.filter(({ status }) => status !== 'passed') ?? [error];
  }

  on(host: string, script: string, options = {}) {
    return on(this.lab.host(host), script, options);
  }

  ctl(host: string, ...args: string[]) {
    return this.on(host, `docker exec ${CONTAINER} rabbitmqctl --quiet ${args.map(sh).join(' ')}`);
  }

  /** Each broker's process id, or '' for a host that has none. */
  processIds() {
    return Promise.all(this.lab.hosts.map(async (host) => (await host.run('pgrep -x beam.smp -o')).stdout));
  }

  /** Calls an HTTPS API from inside the lab. curl reads the secrets from its standard input. */
  private async call(method: string, url: string, settings: string[], body?: object) {
    const lines = [...settings, ...(body ? [`data = ${JSON.stringify(JSON.stringify(body))}`] : [])];
    const args = ['--silent', '--show-error', '--write-out', '\n%{http_code}', '--config', '-', '-X', method, url];
    const stdout = await succeeds(this.lab.exec('curl', args, { input: lines.join('\n') }));
    const text = stdout.slice(0, stdout.lastIndexOf('\n'));
    return {
      status: Number(stdout.slice(-3)),
      body: text.startsWith('{') || text.startsWith('[') ? JSON.parse(text) : text,
    };
  }

  /** Vault's own command line on the server, with the root token. Gives the answer's data. */
  async vault(args: string[], input?: object) {
    const state = await stateOf(this.lab);
    const program = (this.programs.vault ?? (await labPrograms()).vault).distribution === 'vault' ? 'vault' : 'bao';
    const env = {
      VAULT_ADDR: 'https://127.0.0.1:8200',
      VAULT_CACERT: '/etc/vault.d/tls/ca.pem',
      VAULT_TOKEN: state.get('vault/root-token'),
      VAULT_FORMAT: 'json',
    };
    const options = { env, ...(input && { input: JSON.stringify(input) }) };
    const answer = await this.on(this.lab.hosts[0]!.name, [program, ...args].map(sh).join(' '), options);
    return answer.startsWith('{') ? (JSON.parse(answer).data ?? JSON.parse(answer)) : answer;
  }

  /** The management API on the first host, as the administrator of the last `saveLogin` unless another is given. */
  management(method: string, path: string, body?: object, login = this.read('management/management.json')) {
    const name = 'rabbitmq-management.service.consul:15671';
    const settings = [
      `cacert = "${join(this.lab.directory, 'management/ca.pem')}"`,
      `resolve = "${name}:${this.lab.hosts[0]!.address}"`,
      `user = "${login.username}:${login.password}"`,
      'header = "content-type: application/json"',
    ];
    return this.call(method, `https://${name}/api/${path}`, settings, body);
  }

  async saveLogin() {
    await this.succeeds('credentials', '--out', 'management');
    return this.read('management/management.json');
  }

  read(path: string) {
    return JSON.parse(readFileSync(join(this.lab.directory, path), 'utf8'));
  }
}

/** A lab of these bare hosts with Docker, or the one that is started. WARREN_LAB_KEPT names a kept one to use, and to leave up. */
export function useBrokers(hosts: string[] | (() => Promise<Lab>)) {
  const brokers = new Brokers();
  const kept = process.env.WARREN_LAB_KEPT;
  beforeAll(async () => {
    if (kept) brokers.lab = attachLab(kept);
    else if (typeof hosts === 'function') brokers.lab = await hosts();
    else brokers.lab = await startLab({ hosts: Object.fromEntries(hosts.map((name) => [name, WORKER])) });
  });
  afterAll(() => (kept ? undefined : brokers.lab?.close()));
  return brokers;
}
