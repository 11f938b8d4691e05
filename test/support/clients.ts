// Clients that are not ours, run beside the lab with nothing but what `warrenctl credentials` wrote.
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { cached } from '../../lab/cache.ts';
import type { Lab } from '../../lab/lab.ts';
import { packageRoot } from '../../src/package.ts';
import { python } from './pika.ts';
import { succeeds } from './running.ts';

const JARS = ['com.rabbitmq:amqp-client:5.38.0', 'com.rabbitmq:stream-client:1.13.1'];
const GO_MODULE = 'github.com/rabbitmq/amqp091-go@v1.10.0';
export const OUTSIDE_NAME = 'mq.example.internal';

/** The guide's own code for a language. */
function snippet(language: string) {
  const guide = readFileSync(join(packageRoot, 'docs/first-application.md'), 'utf8');
  return new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\``, 'm').exec(guide)![1]!;
}

/** Runs a program in a credentials folder. It has a hosts file of its own, which stands in for the user's DNS. */
export function outside(lab: Lab, folder: string, program: string, ...args: string[]) {
  const hosts = join(lab.directory, 'hosts');
  const names = lab.hosts.map(({ name, address }) => `${address} ${OUTSIDE_NAME} ${name}.node.consul\n`);
  writeFileSync(hosts, ['127.0.0.1 localhost\n', ...names].join(''));
  const script = 'mount --bind "$0" /etc/hosts && exec "$@"';
  const options = { cwd: join(lab.directory, folder), timeout: 120_000, input: '' };
  return lab.exec('unshare', ['--mount', 'sh', '-c', script, hosts, program, ...args], options);
}

export async function classPath() {
  const folder = await cached({ name: 'java-clients', inputs: JARS, log: console.log }, async (partial) => {
    const tags = (names, values) => names.map((name, index) => `<${name}>${values[index]}</${name}>`).join('');
    const named = (jar) => tags(['groupId', 'artifactId', 'version'], jar.split(':'));
    const dependencies = JARS.map((jar) => `<dependency>${named(jar)}</dependency>`).join('');
    const project = `<modelVersion>4.0.0</modelVersion>${named('lab:clients:1')}<dependencies>${dependencies}</dependencies>`;
    await writeFile(join(partial, 'pom.xml'), `<project>${project}</project>`);
    await execa({ cwd: partial })`mvn --batch-mode --quiet dependency:copy-dependencies -DoutputDirectory=jars`;
  });
  return join(folder, 'jars/*');
}

/** The command that runs each of the guide's snippets. */
export const SNIPPETS = {
  async js(lab: Lab) {
    symlinkSync(join(packageRoot, 'node_modules'), join(lab.directory, 'node_modules'));
    return [process.execPath, '--input-type=module', '--eval', snippet('js')];
  },
  python: async () => [await python(), '-c', snippet('python')],
  async java(lab: Lab) {
    writeFileSync(join(lab.directory, 'Order.java'), snippet('java'));
    return ['java', '-cp', await classPath(), join(lab.directory, 'Order.java')];
  },
  async go() {
    const folder = await cached(
      { name: 'go-client', inputs: [GO_MODULE, snippet('go')], log: console.log },
      async (partial) => {
        await writeFile(join(partial, 'main.go'), snippet('go'));
        for (const args of [['mod', 'init', 'order'], ['get', GO_MODULE], ['build']])
          await succeeds(execa('go', args, { cwd: partial, reject: false }));
      },
    );
    return [join(folder, 'order')];
  },
};
