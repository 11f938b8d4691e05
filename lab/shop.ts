// Runs examples/shop on a lab's cluster, by the steps of docs/first-application.md.
import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { cp, mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { parse } from 'yaml';
import { Failure } from '../src/errors.ts';
import type { Role } from '../src/project/schema.ts';
import { waitFor } from './background.ts';
import { cached, type Log } from './cache.ts';
import type { Lab, LabHost, LabProcess } from './lab.ts';
import { type LabPrograms, labPrograms } from './programs.ts';
import { PAUSE_IMAGE, type Settings } from './stack.ts';

const EXAMPLE = join(import.meta.dirname, '../examples/shop');
const read = (name: string): string => readFileSync(join(EXAMPLE, name), 'utf8');

/** The example's `rabbitmq` section. */
export function shopSection(): Settings {
  return (parse(read('warren.yaml')) as { rabbitmq: Settings }).rabbitmq;
}

/** What the example adds for its web service: `jobs`, and the lab's hosts with node3's volume. */
export function webSections(roles: Record<string, Role[]>): Settings {
  const { jobs, hosts } = parse(read('warren.yaml')) as { jobs: Settings; hosts: Record<string, Settings> };
  const own = Object.entries(roles).map(([name, each]) => [name, { roles: each, nomad: hosts[name]?.['nomad'] }]);
  return { jobs, hosts: Object.fromEntries(own) };
}

async function outputOf(command: LabProcess): Promise<string> {
  const { failed, stdout, stderr, escapedCommand } = await command;
  if (failed) throw new Failure(`${escapedCommand} failed:\n${stderr}\n${stdout}`);
  return String(stdout);
}

/** This machine's Node and `sleep`, with their libraries. They stand in for the public images of Node and of Nomad's pause. */
async function nodeRoot(log: Log): Promise<string> {
  const folder = await cached({ name: 'node-root', inputs: process.version, log }, async (partial) => {
    for (const [name, program] of Object.entries({ node: process.execPath, sleep: '/bin/sleep' })) {
      const libraries = (await execa`ldd ${program}`).stdout.match(/\/\S+/g) ?? [];
      // Debian's Node keeps some of its own modules outside the program.
      const modules = (
        await execa({ reject: false })`grep -aohE /usr/share/nodejs/[a-zA-Z0-9_./-]+js ${[program, ...libraries]}`
      ).stdout;
      for (const path of [...libraries, ...modules.split('\n').filter(Boolean)])
        await cp(path, join(partial, 'root', path), { dereference: true });
      await cp(program, join(partial, 'root/bin', name), { dereference: true });
    }
    await execa`tar --create --file ${partial}/root.tar --directory ${partial}/root .`;
  });
  return join(folder, 'root.tar');
}

/** Builds the example's image on these hosts, from its own Dockerfile. */
export async function buildShop(lab: Lab, hosts: string[], log: Log): Promise<void> {
  const context = join(lab.directory, 'shop');
  await mkdir(context, { recursive: true });
  await cp(EXAMPLE, context, { recursive: true });
  await cp(join(import.meta.dirname, '../node_modules/amqplib'), join(context, 'node_modules/amqplib'), {
    recursive: true,
  });
  await execa`tar --create --file ${context}.tar --directory ${context} .`;
  const [root, base] = [await nodeRoot(log), /^FROM (\S+)/m.exec(read('Dockerfile'))?.[1]];
  const feed = (host: string, inputFile: string, command: string): Promise<string> =>
    outputOf(lab.exec('ssh', ['-F', lab.sshConfig, `root@${host}`, command], { inputFile }));
  await Promise.all(
    hosts.map(async (host) => {
      await feed(
        host,
        root,
        `docker import --change 'CMD ["sleep", "infinity"]' - ${PAUSE_IMAGE} && docker tag ${PAUSE_IMAGE} ${base}`,
      );
      await feed(host, `${context}.tar`, 'docker build --tag shop:1 -');
    }),
  );
}

export interface Operator {
  /** Runs the stock command, with the variables of `warrenctl env`. */
  nomad(args: string[], input?: string): Promise<string>;
  vault(args: string[], input?: string): Promise<string>;
  /** Runs one of the example's jobs, with the blocks that `credentials` prints. `edit` changes the file first. */
  runJob(name: string, edit?: (file: string) => string): Promise<string>;
}

export async function operatorOf(lab: Lab, programs: Partial<LabPrograms> = {}): Promise<Operator> {
  const { nomad, vault } = { ...(await labPrograms()), ...programs };
  const { variables } = JSON.parse(await outputOf(lab.warrenctl(['env', '--json']))) as {
    variables: Record<string, string>;
  };
  const run = (path: string, args: string[], input = '', more = {}): Promise<string> =>
    outputOf(lab.exec(path, args, { input, env: { ...variables, CHECKPOINT_DISABLE: '1', ...more } }));
  return {
    nomad: (args, input) => run(nomad.path, args, input),
    vault: (args, input) => run(vault.path, args, input),
    async runJob(name, edit = String) {
      const text = read(`${name}.nomad.hcl`);
      const [line = '', command = ''] = /^.*`warrenctl (.*)` goes here.*\n/m.exec(text) ?? [];
      const blocks = await outputOf(lab.warrenctl(command.split(' ')));
      const file = edit(text.replace(line, () => `${line}${blocks}\n`));
      // Only a Nomad without workload identity looks at it.
      const token = ['token', 'create', `-policy=rabbitmq-job-${name}`, '-ttl=5m', '-field=token'];
      await run(nomad.path, ['job', 'run', '-detach', '-'], file, { VAULT_TOKEN: await run(vault.path, token) });
      return file;
    },
  };
}

/** What a job's task has printed so far. */
export async function logOf({ nomad }: Operator, job: string): Promise<string> {
  const ids = await nomad(['job', 'allocs', '-t', '{{range .}}{{.CreateIndex}} {{.ID}},{{end}}', job]).catch(() => '');
  const oldestFirst = [...ids.matchAll(/(\d+) ([\w-]+),/g)].sort((a, b) => Number(a[1]) - Number(b[1]));
  const logs = oldestFirst.map(([, , id = '']) => nomad(['alloc', 'logs', id]).catch(() => ''));
  return (await Promise.all(logs)).join('\n');
}

/** Starts both jobs, and gives billing's log once orders are going through. */
export async function runShop(
  lab: Lab,
  hosts: string[],
  log: Log,
  programs: Partial<LabPrograms> = {},
): Promise<string> {
  await buildShop(lab, hosts, log);
  const operator = await operatorOf(lab, programs);
  await Promise.all(['billing', 'checkout'].map((name) => operator.runJob(name)));
  await waitFor('five billed orders', async () => (await logOf(operator, 'billing')).includes('billed order 5'), 120);
  return logOf(operator, 'billing');
}

/** Asks the web service for an order from one host, which checks its name against the host's own trust store. */
export async function orderFrom(host: LabHost, key: string): Promise<string> {
  const client =
    'openssl s_client -quiet -verify_return_error -verify_hostname web.service.consul -connect web.service.consul:8443';
  const { stdout, stderr } = await host.run(`timeout 10 ${client}`, {
    input: `POST / HTTP/1.0\r\nAuthorization: Bearer ${key}\r\n\r\n`,
  });
  return stdout.trim().split('\n').at(-1) || stderr;
}

/** By the steps of docs/services.md, once the image is built. Gives the key, and the first order. */
export async function runWeb(lab: Lab, operator: Operator): Promise<{ key: string; order: string }> {
  const key = randomUUID();
  await operator.vault(['kv', 'put', 'secret/web/api', 'key=-'], key);
  await operator.runJob('web');
  let order = '';
  await waitFor(
    'an order through the web service',
    async () => (order = await orderFrom(lab.host('node1'), key)).startsWith('{'),
    120,
  ).catch(async (error: Error) =>
    Promise.reject(
      new Failure(`${error.message} ${order}\n${await operator.nomad(['job', 'allocs', '-json', 'web'])}`),
    ),
  );
  return { key, order };
}
