// Vault alone on three kinds of host: with systemd-creds, on a systemd from before it, and on OpenRC. The tests run in order.
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect, test } from 'vitest';
import { SERVER } from '../support/installed.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { Site } from '../support/site.ts';

const HOSTS = {
  recent: SERVER,
  older: { ...SERVER, root: 'debian-11' },
  openrc: { ...SERVER, root: 'openrc' },
} as const;
const NAMES = Object.keys(HOSTS);
const ROLES = Object.fromEntries(NAMES.map((name) => [name, ['server']]));
const KEYS = '/var/lib/vault-unseal/keys';
const PROCESS = 'pidof bao vault';
// Only regular files: BusyBox's `grep -r` would wait at a named pipe for ever.
const SEARCH = `cat >/wanted
  find /etc /var/lib /var/log /run /usr/local/lib /tmp /root -type f -exec grep -lF -f /wanted {} +; rm /wanted`;

describeLab('vault.unseal', () => {
  const lab = useLab(HOSTS);
  let site: Site;
  const configure = (unseal) => site.configure(ROLES, { vault: { unseal } });
  const onAll = (script) => Promise.all(NAMES.map((name) => site.on(name, script)));
  const service = (name, action, unit) =>
    site.on(name, name === 'openrc' ? `rc-service ${unit} ${action}` : `systemctl ${action} ${unit}`);
  const stateOf = async (name) =>
    ({ 0: 'open', 2: 'sealed' })[await site.on(name, 'vault status >/dev/null 2>&1 && echo 0 || echo $?')] ?? 'down';
  const until = (name, state) => expect.poll(() => stateOf(name), { timeout: 90_000, interval: 1000 }).toBe(state);
  const untilAll = (state) => Promise.all(NAMES.map((name) => until(name, state)));
  const untilLed = () =>
    expect
      .poll(() => site.on('recent', 'vault secrets list >/dev/null 2>&1 && echo led || :'), { timeout: 90_000 })
      .toBe('led');
  const shares = () => site.state['vault/unseal-keys']!;
  const filesWithShares = (name) =>
    lab()
      .host(name)
      .run(SEARCH, { input: shares() })
      .then(({ stdout }) => stdout);
  const leftOvers = () => onAll(`find /etc /var/lib /usr/local/lib -path '*vault-unseal*' ! -type d`);

  beforeAll(async () => {
    site = new Site(lab(), 'site');
    // Debian's packages bring this along. Alpine has none.
    await site.on('openrc', 'rm -f /usr/bin/systemd-creds');
    await configure('manual');
    await site.run('apply --yes');
  });

  test('is turned on without a restart, and the keys show nowhere but in a file for root', async () => {
    const before = await onAll(PROCESS);
    await configure('automatic');
    const said = [await site.run('plan --verbose'), await site.run('apply --yes --verbose')];
    expect(said[1]).toMatch(/cannot be undone:[^]*unseal keys on recent.*whoever has that machine/);
    for (const share of shares().split('\n')) expect(said.join()).not.toContain(share);
    expect(await onAll(PROCESS)).toEqual(before);
    expect(await onAll(`stat -c '%n %a %U' ${KEYS}*`)).toEqual([
      `${KEYS}.cred 600 root`,
      `${KEYS} 600 root`,
      `${KEYS} 600 root`,
    ]);
    expect(await site.run('plan --check')).toContain('Nothing to change.');
  });

  test('opens a server that was restarted, that crashed, or that was stopped and started', async () => {
    await Promise.all(NAMES.map((name) => service(name, 'restart', 'vault')));
    await untilAll('open');
    await onAll(`kill -KILL $(${PROCESS}); sleep 1`);
    await untilAll('open');
    for (const action of ['stop', 'start']) await Promise.all(NAMES.map((name) => service(name, action, 'vault')));
    await untilAll('open');
  });

  test('opens all after a power cut', async () => {
    for (const host of lab().hosts) host.crash();
    await Promise.all(lab().hosts.map((host) => host.start()));
    await untilAll('open');
    await untilLed();
    expect(await Promise.all(NAMES.map(filesWithShares))).toEqual(['', KEYS, KEYS]);
  });

  test("leaves an operator's seal alone, also when its own service restarts", async () => {
    // Only the leader can be sealed, and the last server is left without a quorum.
    const sealLeader = () => onAll(`vault status | grep -q 'HA Mode *active' && vault operator seal >/dev/null || :`);
    const sealed = async () => (await Promise.all(NAMES.map(stateOf))).filter((state) => state === 'sealed').length;
    await expect.poll(() => sealLeader().then(sealed), { timeout: 90_000, interval: 1000 }).toBe(2);
    await Promise.all(NAMES.map((name) => service(name, 'restart', 'vault-unseal')));
    await sleep(10_000);
    expect(await sealed()).toBe(2);
    await site.run('unseal');
    await untilLed();
  });

  test('opens a server that has to join first', async () => {
    await site.on('recent', 'vault operator raft remove-peer older');
    await service('older', 'stop', 'vault');
    await site.on('older', 'rm -r /var/lib/vault/*');
    await service('older', 'start', 'vault');
    await until('older', 'open');
    await expect
      .poll(() => site.on('recent', 'vault operator raft list-peers || :'), { timeout: 90_000, interval: 1000 })
      .toMatch(/^older .* true$/m);
    expect(await site.on('older', `journalctl _PID=$(${PROCESS}) | grep -c 'core: vault is unsealed'`)).toBe('1');
  });

  test('lets a change roll through the servers', async () => {
    await site.configure(ROLES, { vault: { unseal: 'automatic', config: { log_level: 'debug' } } });
    await site.run('apply --yes');
  });

  test('verify tells of what would fail at the next start, and apply mends it', async () => {
    await site.on('recent', 'rm /var/lib/systemd/credential.secret');
    await site.on('older', `for _ in 1 2 3 4 5; do head -c 33 /dev/urandom | base64; done >${KEYS}`);
    await service('openrc', 'stop', 'vault-unseal');
    const said = await site.run('verify', 1);
    expect(said).toMatch(/recent: .*keys is impossible to decrypt/);
    expect(said).toMatch(/older: .*keys is different from the state folder's/);
    expect(said).toMatch(/openrc: .*vault-unseal does not run/);

    await service('older', 'restart', 'vault');
    await expect
      .poll(() => site.on('older', 'journalctl -u vault-unseal -o cat'), { timeout: 90_000, interval: 1000 })
      .toContain('Vault stays sealed');
    await site.run('apply --yes');
  });

  test('is turned off without a restart, and leaves no key', async () => {
    const before = await onAll(PROCESS);
    await site.configure(ROLES, { vault: { config: { log_level: 'debug' } } });
    await site.run('apply --yes');
    expect([await onAll(PROCESS), await leftOvers()]).toEqual([before, ['', '', '']]);
    expect(await Promise.all(NAMES.map(filesWithShares))).toEqual(['', '', '']);
    expect(await site.run('plan --check')).toContain('Nothing to change.');
    await Promise.all(NAMES.map((name) => service(name, 'restart', 'vault')));
    await untilAll('sealed');
    await sleep(5000);
    expect(await Promise.all(NAMES.map(stateOf))).toEqual(['sealed', 'sealed', 'sealed']);
  });

  test('remove and destroy take the keys along, also where they keep the data', async () => {
    await site.configure(ROLES, { vault: { unseal: 'automatic', config: { log_level: 'debug' } } });
    await site.run('apply --yes');
    await site.run('remove openrc --yes');
    expect((await leftOvers())[2]).toBe('');
    await site.run('destroy --yes');
    expect(await leftOvers()).toEqual(['', '', '']);
    expect(await onAll('pgrep -f "[v]ault-unseal" || :')).toEqual(['', '', '']);
  });
});
