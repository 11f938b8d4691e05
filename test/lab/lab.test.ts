import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { execaNode } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { processesIn } from '../../lab/cgroups.ts';
import { attachLab, ORDINARY_ADDRESS, ORDINARY_NAME, startLab, type Lab } from '../../lab/lab.ts';
import { namespaceFile } from '../../lab/network.ts';
import { folderOf, readRecord } from '../../lab/record.ts';
import { describeLab, useLab } from '../support/lab.ts';

/** As `docker pause` does, with either version of control groups. */
const FREEZE_ONE = `set -e
cd /sys/fs/cgroup/freezer 2>/dev/null || cd /sys/fs/cgroup
mkdir paused
sleep 600 </dev/null >/dev/null 2>&1 &
# Frozen before it has let go of this script's output, it would keep the script's caller waiting.
until [ "$(cat /proc/$!/comm)" = sleep ]; do :; done
echo $! >paused/cgroup.procs
if [ -e paused/freezer.state ]; then echo FROZEN >paused/freezer.state; else echo 1 >paused/cgroup.freeze; fi`;

function isRunning(pid: number) {
  try {
    return !readFileSync(`/proc/${pid}/status`, 'utf8').includes('State:\tZ');
  } catch {
    return false;
  }
}

/** Notes all that a lab has made, and gives a function that lists what is left of it. */
async function watch(lab: Lab) {
  const { namespace, groups } = readRecord(lab.id);
  const services = (await lab.exec('ip', ['netns', 'pids', namespace])).stdout.split('\n').map(Number);
  const pids = [...services, ...processesIn(groups)];
  const paths = [folderOf(lab.id), namespaceFile(namespace), ...groups];
  expect(paths.filter((path) => !existsSync(path))).toEqual([]);
  expect(pids.filter(isRunning).length).toBeGreaterThan(5);
  return () => [...paths.filter((path) => existsSync(path)), ...pids.filter(isRunning)];
}

async function labInAnotherProcess() {
  const owner = execaNode('test/support/start-lab.ts', { nodeOptions: ['--import', 'tsx'], reject: false });
  onTestFinished(() => void owner.kill());
  const ended = owner.then(({ stderr }) => Promise.reject(new Error(stderr)));
  const [id] = await Promise.race([once(owner.stdout, 'data'), ended]);
  return { owner, leftovers: await watch(attachLab(String(id).trim())) };
}

describeLab('a lab', () => {
  const lab = useLab({ node1: { root: 'debian-13' }, edge1: { root: 'openrc' } });

  test('has no route or link out', async () => {
    const list = async (...args: string[]) => JSON.parse((await lab().exec('ip', ['-json', ...args])).stdout);
    const routes = [...(await list('-4', 'route')), ...(await list('-6', 'route'))];
    expect(new Set(routes.map((route) => route.dst))).toEqual(new Set(['10.77.0.0/24', 'fd77::/64', 'fe80::/64']));
    const links = (await list('link')).map((link: { ifname: string }) => link.ifname);
    expect(links.sort()).toEqual(['bridge0', 'host11', 'host12', 'lo']);
  });

  test.each(['node1', 'edge1'])('gives %s SSH, sudo and one ordinary name', async (name) => {
    const script = `sudo id -un; getent hosts ${ORDINARY_NAME}; getent hosts other.lab.example || echo unknown`;
    const { stdout } = await lab().exec('ssh', ['-F', lab().sshConfig, name, script]);
    expect(stdout.split(/\s+/)).toEqual(['root', ORDINARY_ADDRESS, ORDINARY_NAME, 'unknown']);
  });

  test('runs BusyBox as the shell and the tools of the OpenRC host', async () => {
    const script =
      'for tool in /bin/sh "$(command -v sed)" "$(sudo sh -c "command -v awk")"; do readlink -f $tool; done';
    const { stdout } = await lab().exec('ssh', ['-F', lab().sshConfig, 'edge1', script]);
    expect(stdout.split('\n')).toEqual(Array(3).fill('/usr/bin/busybox'));
  });

  test('keeps the disk over a reboot, and nothing else', async () => {
    const host = lab().host('node1');
    await host.run('touch /etc/kept /run/lost');
    await host.reboot();
    expect((await host.run('ls /etc/kept /run/lost')).stdout).toBe('/etc/kept');
  });

  test('leaves nothing after close, not even a frozen process', async () => {
    const { exitCode, stderr } = await lab().host('node1').run(FREEZE_ONE);
    expect(exitCode, stderr).toBe(0);
    const leftovers = await watch(lab());
    await lab().close();
    expect(leftovers()).toEqual([]);
  });
});

describeLab("a lab's owner", () => {
  test('removes it on SIGINT', async () => {
    const { owner, leftovers } = await labInAnotherProcess();
    owner.kill('SIGINT');
    expect((await owner).exitCode).toBe(130);
    expect(leftovers()).toEqual([]);
  });

  test('that is killed leaves it for the next lab to remove', async () => {
    const { owner, leftovers } = await labInAnotherProcess();
    owner.kill('SIGKILL');
    await owner;
    await (await startLab({ hosts: {} })).close();
    expect(leftovers()).toEqual([]);
  });
});
