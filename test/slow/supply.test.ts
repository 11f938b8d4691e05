// How a program gets to the hosts, and what a far operator waits for. The tests run in order.
import { createHash } from 'node:crypto';
import { appendFileSync, copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { type Link, openLink } from '../../lab/link.ts';
import { labPrograms } from '../../lab/programs.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { Site } from '../support/site.ts';

const LEFTOVERS = "ss -Hltnp | grep -E 'perl|busybox|\"nc' || :; ls -A /usr/local/bin | grep warrenctl || :";

describeLab('hosts that are far from the operator', () => {
  const bare = { root: 'debian-13' } as const;
  const lab = useLab({ busy1: { root: 'openrc' }, node1: bare, busy2: { root: 'openrc' }, node2: bare, node3: bare });
  let [site, link, binary, copy]: [Site, Link, string, number] = [] as never;

  const configure = (names, consul = {}) =>
    site.configure(Object.fromEntries(names.map((name) => [name, name === 'busy1' ? ['server'] : []])), {
      consul: { binary, ...consul },
    });

  /** Applies, and gives how many compressed copies of the program that took. */
  async function applied(names) {
    const before = await link.sent();
    const said = await site.run('apply --yes --verbose');
    const digest = createHash('sha256').update(readFileSync(binary)).digest('hex');
    for (const name of names)
      expect(await site.on(name, `sha256sum </usr/local/bin/consul; ${LEFTOVERS}`), name).toBe(`${digest}  -`);
    return { said, copies: ((await link.sent()) - before) / copy };
  }

  beforeAll(async () => {
    site = new Site(lab(), 'site');
    binary = join(site.folder, 'consul');
    copyFileSync((await labPrograms()).consul.path, binary);
    copy = gzipSync(readFileSync(binary), { level: 1 }).length;
    // As on Alpine.
    for (const name of ['busy1', 'busy2']) await site.on(name, 'rm /usr/bin/perl');
    link = await openLink(lab(), { milliseconds: 60, megabits: 100 });
  });
  afterAll(() => link?.close());

  test('a run that is killed while hosts copy leaves nothing listening', async () => {
    const names = ['busy1', 'node1', 'busy2', 'node2'];
    await configure(names);
    await site.interrupt('apply', /copy \S+ from busy1/);
    await expect.poll(() => site.on('busy1', 'ss -Hltnp'), { timeout: 10_000 }).not.toMatch(/busybox|"nc/);
    await site.run('destroy --purge --yes');
    for (const name of names) expect(await site.on(name, LEFTOVERS)).toBe('');
  });

  test('the program is sent once, and the hosts pass it on, with Perl or BusyBox', async () => {
    const names = ['busy1', 'node1', 'busy2', 'node2'];
    const { said, copies } = await applied(names);
    expect(copies, said).toBeLessThan(1.2);
    expect(said).toMatch(/busy1: upload \S+: [\d.]+ MB of [\d.]+ MB, [\d.]+ MB\/s, \d+ s left/);
  });

  test('a new host gets it from one that runs it, and never a copy that differs', async () => {
    const names = ['node1', 'busy1', 'busy2', 'node2', 'node3'];
    await configure(names);
    expect((await applied(names)).copies).toBeLessThan(0.1);

    await site.run('remove node3 --purge --yes');
    // The same size, time and mode, so that node1's record of it still holds.
    const path = '/usr/local/bin/consul';
    await site.on(
      'node1',
      `mv ${path} /root; cp -p /root/consul ${path}; printf spoilt | dd of=${path} bs=1 seek=$(($(stat -c %s ${path}) - 6)) conv=notrunc; touch -r /root/consul ${path}`,
    );
    expect((await applied(['node3'])).copies).toBeGreaterThan(0.9);
    await site.on('node1', `mv /root/consul ${path}`);
  });

  test('a host that cannot reach the others gets an upload of its own, and clients roll in batches', async () => {
    const names = ['node1', 'busy1', 'busy2', 'node2', 'node3'];
    appendFileSync(binary, 'another build');
    await site.on(
      'node3',
      'ip rule add to 10.77.0.0/24 ipproto tcp dport 32768-60999 prohibit; for port in 22 8301; do ip rule add ipproto tcp sport $port lookup main; done',
    );
    const { said, copies } = await applied(names);
    expect(said).toContain('node3 could not copy /usr/local/bin/consul from another host');
    expect(Math.round(copies)).toBe(2);
    const turns = [...said.matchAll(/(\w+): Consul clients(: waiting until it serves again)?\n/g)].map(
      ([, name, end]) => `${end ? '-' : '+'}${name}`,
    );
    expect(turns.slice(0, 4)).toEqual(['+node1', '-node1', '+busy2', '+node2']);
  });
});
