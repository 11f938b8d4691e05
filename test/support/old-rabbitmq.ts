// A RabbitMQ 3.13 as people run one today: plain AMQP, passwords and classic queues. It is on the operator's address.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { waitFor } from '../../lab/background.ts';
import { cached, cacheFolder } from '../../lab/cache.ts';
import { condaInstall } from '../../lab/conda.ts';
import type { Lab } from '../../lab/lab.ts';
import { succeeds } from './running.ts';

const RELEASE = { name: 'rabbitmq-server-3.13.7', inputs: 'conda-forge' };

export async function startOldRabbitmq(lab: Lab) {
  const cache = await cached({ ...RELEASE, log: console.log }, (partial) =>
    condaInstall(
      join(partial, 'prefix'),
      ['rabbitmq-server==3.13.7'],
      ['--always-copy', '--relocate-prefix', join(cacheFolder(RELEASE.name, RELEASE.inputs), 'prefix')],
    ),
  );
  const [prefix, home] = [join(cache, 'prefix'), join(lab.directory, 'old-rabbitmq')];
  mkdirSync(home, { recursive: true });
  writeFileSync(join(home, 'plugins'), '[rabbitmq_management, rabbitmq_federation].');
  const env = {
    HOME: home,
    PATH: `${prefix}/lib/rabbitmq/sbin:${prefix}/bin:${process.env.PATH}`,
    LC_ALL: 'C.UTF-8',
    RABBITMQ_NODENAME: 'old@localhost',
    RABBITMQ_MNESIA_BASE: join(home, 'data'),
    RABBITMQ_LOG_BASE: join(home, 'log'),
    RABBITMQ_ENABLED_PLUGINS_FILE: join(home, 'plugins'),
    ERL_AFLAGS: '+S 1 +sbwt none +sbwtdcpu none +sbwtdio none',
  };
  // In a namespace of its own, so that epmd and Erlang end with it.
  const child = lab.exec('unshare', ['--pid', '--fork', '--kill-child', 'rabbitmq-server'], { env, stdin: 'ignore' });
  const api = (method, path, body = {}) => {
    const sent = method === 'GET' ? [] : ['-H', 'content-type: application/json', '-d', JSON.stringify(body)];
    return lab.exec('curl', [
      '-sS',
      '--fail-with-body',
      '-u',
      'guest:guest',
      '-X',
      method,
      ...sent,
      `http://127.0.0.1:15672/api/${path}`,
    ]);
  };
  await Promise.race([
    waitFor('the old RabbitMQ', async () => (await api('GET', 'health/checks/port-listener/5672')).exitCode === 0, 180),
    succeeds(child),
  ]);
  return {
    api: (method, path, body?) => succeeds(api(method, path, body), path),
    ctl: (...args: string[]) => succeeds(lab.exec('rabbitmqctl', args, { env, cwd: lab.directory })),
    async stop() {
      child.kill('SIGKILL');
      await child;
    },
  };
}
