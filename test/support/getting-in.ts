import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { cached } from '../../lab/cache.ts';
import { withApt } from '../../lab/debian.ts';
import type { LabHost } from '../../lab/lab.ts';
import { sh } from '../../src/text/escape.ts';

/** Runs a script as root that must succeed, and gives its output. */
export async function on(host: LabHost, script: string) {
  const result = await host.run(script);
  expect(result).toMatchObject({ exitCode: 0 });
  return result.stdout;
}

export async function doForNow(host: LabHost, script: string, undo: string) {
  onTestFinished(() => host.run(undo));
  await on(host, script);
}

let lastPort = 2200;

/** Starts another sshd for one test, and gives its port. Failed logins bring no ban, so that a cure can be tried at once. */
export async function startSshd(host: LabHost, ...settings: string[]) {
  const port = ++lastPort;
  const pidFile = `/run/sshd-${port}.pid`;
  const options = [...settings, 'PerSourcePenalties no', `PidFile ${pidFile}`].map((each) => `-o ${sh(each)}`);
  await doForNow(
    host,
    `/usr/sbin/sshd -p ${port} ${options.join(' ')} -E /run/sshd-${port}.log && until [ -s ${pidFile} ]; do sleep 0.05; done`,
    `kill "$(cat ${pidFile})"; rm /run/sshd-${port}.log`,
  );
  return port;
}

/** Unpacks one of Debian 13's packages under /opt/NAME, where it replaces nothing. */
export async function unpack(host: LabHost, name: string) {
  const folder = await cached({ name: `package-${name}`, inputs: 'trixie', log: () => {} }, (into) =>
    withApt('trixie', into, [`apt-get download ${name}`]),
  );
  await host.copyIn(join(folder, readdirSync(folder)[0]), `/opt/${name}.deb`);
  await on(host, `PATH=/usr/bin dpkg-deb -x /opt/${name}.deb /opt/${name}`);
}
