import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import type { Lab, LabHost } from '../../lab/lab.ts';
import type { LabPrograms } from '../../lab/programs.ts';
import { labSections, type Settings, writeConfig } from '../../lab/stack.ts';
import { on } from './running.ts';

export const IDENTITY = join(import.meta.dirname, '../fixtures/format-1/identity.txt');
export const RECIPIENT = /age1\w+/.exec(readFileSync(IDENTITY, 'utf8'))![0];
const ENVIRONMENT = { WARREN_PASSPHRASE: 'made up for a test', WARREN_AGE_IDENTITY: IDENTITY };

// The programs' own command lines, as an operator would use them on a server.
const TOOLS = `export BAO_ADDR=https://127.0.0.1:8200 BAO_CACERT=/etc/vault.d/tls/ca.pem
export VAULT_ADDR=$BAO_ADDR VAULT_CACERT=$BAO_CACERT NOMAD_ADDR=https://127.0.0.1:4646 NOMAD_CACERT=/etc/nomad.d/tls/ca.pem
export NOMAD_CLIENT_CERT=/etc/nomad.d/tls/cert.pem NOMAD_CLIENT_KEY=/etc/nomad.d/tls/key.pem
[ ! -x /usr/local/bin/bao ] || vault() { bao "$@"; }`;

/** An operator's folder in a lab: a configuration, its state, and commands that are expected to pass or to fail. */
export class Site {
  readonly lab: Lab;
  readonly folder: string;
  /** In place of the lab's own. */
  programs: Partial<LabPrograms> = {};

  constructor(lab: Lab, name: string) {
    this.lab = lab;
    this.folder = join(lab.directory, name);
    mkdirSync(this.folder, { recursive: true });
  }

  /** Writes warren.yaml with these of the lab's sections, each with further settings, and with some hosts' own. */
  async configure(roles, wanted: Record<string, Settings>, ofHosts = {}) {
    const own = { backups: {}, monitoring: {}, jobs: {}, access: {}, ...(await labSections(this.programs)) };
    const sections = Object.entries(wanted).map(([name, extra]) => {
      const config = { ...(own[name]!['config'] as object), ...(extra['config'] as object) };
      return [name, { ...own[name], ...extra, ...(Object.keys(config).length > 0 && { config }) }];
    });
    const hosts = Object.fromEntries(
      Object.keys(roles).map((name) => [name, { roles: roles[name], ...ofHosts[name] }]),
    );
    await writeConfig(this.lab, roles, { hosts, ...Object.fromEntries(sections) }, this.folder);
  }

  get stateFolder() {
    return join(this.folder, '.warren');
  }

  get state(): Record<string, string> {
    const file = join(this.stateFolder, 'state.json');
    return existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')).values : {};
  }

  start(line: string) {
    return this.lab.warrenctl(line.split(' '), { cwd: this.folder, env: ENVIRONMENT, stdin: 'ignore' });
  }

  /** Runs a command line that must end with this exit code, and gives all that it printed. */
  async run(line: string, exitCode = 0) {
    const result = await this.start(line);
    const output = `${result.stderr}\n${result.stdout}`;
    expect(result.exitCode, `warrenctl ${line}\n${output}`).toBe(exitCode);
    return output;
  }

  /** The raft cluster as the program's own command line lists it. */
  async raftPeers(program: string, host = 'node1') {
    const table = await this.on(host, `${program} operator raft list-peers`);
    return { names: table.match(/^node\d/gm)!.sort(), leader: /^(node\d).* leader /m.exec(table)![1]! };
  }

  /** Runs sh on a host, with the cluster's tokens. */
  on(host: string, script: string) {
    const { state } = this;
    const env = {
      CONSUL_HTTP_TOKEN: state['consul/management-token'],
      VAULT_TOKEN: state['vault/root-token'],
      NOMAD_TOKEN: state['nomad/management-token'],
    };
    return on(this.lab.host(host), `${TOOLS}\n${script}`, { env });
  }

  /**
   * Runs a command until its progress shows `point`, and then kills it or cuts its connections. With `uncollected`, the
   * end comes only once the first host holds that key, which it is kept from handing over.
   */
  async interrupt(line: string, point: RegExp, { how = 'kill', uncollected = '', hosts = this.lab.hosts } = {}) {
    if (uncollected) await stallHandover(hosts[0]!, uncollected);
    const child = this.start(`${line} --yes --verbose`);
    let said = '';
    const reached = new Promise((resolve) =>
      child.stderr!.on('data', (chunk) => point.test((said += chunk)) && resolve(true)),
    );
    expect(await Promise.race([reached, child.then(() => false)]), `${point} never came:\n${said}`).toBe(true);
    if (uncollected) {
      const holds = async () => (await hosts[0]!.run(`[ -s /run/warrenctl/${uncollected} ]`)).exitCode === 0;
      // A Vault that hangs in its initialisation gets 60 s to answer and 90 s to stop before it starts anew.
      await expect.poll(holds, { timeout: 400_000, interval: 300, message: `no ${uncollected} came` }).toBe(true);
      child.kill('SIGKILL');
      await child;
      await on(hosts[0]!, `rm ${STALLING_MV}`);
    } else if (how === 'kill') child.kill('SIGKILL');
    else cutConnections(child.pid!);
    expect((await child).exitCode, `it ran to its end:\n${said}`).not.toBe(0);
    // A host finishes the step it was given, and holds its lock until then.
    await Promise.all(hosts.map((host) => host.run('flock /run/warrenctl.lock flock /run/warrenctl.side.lock true')));
  }
}

const STALLING_MV = '/usr/local/sbin/mv';

/** For as long as this `mv` is there, the batch that has put the key in its place goes no further. */
function stallHandover(host: LabHost, name: string) {
  const input = `#!/bin/sh
/bin/mv "$@" || exit
while [ "$2" = /run/warrenctl/${name} ] && [ -e "$0" ]; do sleep 0.2; done
`;
  return on(host, `cat >${STALLING_MV}; chmod +x ${STALLING_MV}`, { input });
}

/** Ends the ssh processes that a warrenctl of this test has started. */
function cutConnections(pid: number) {
  for (const child of readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? []) {
    try {
      process.kill(Number(child), 'SIGKILL');
    } catch {
      // It went with the connection that it shared.
    }
  }
}

/** What must outlive a `destroy` without `--purge`, and come back from a backup. */
export function treasures(site: Site, host: string) {
  return site.on(
    host,
    `vault read -field=certificate pki_int/cert/ca_chain; echo
    for secret in cookie admin; do vault read -field=data secret/data/rabbitmq/$secret; echo; done
    consul kv get -recurse toggles/`,
  );
}
