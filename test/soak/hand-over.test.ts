// Removing Vault's leaders, who must step down first. The tests run in order.
import { beforeAll, expect, test } from 'vitest';
import { NAMES, SERVER } from '../support/installed.ts';
import { INSTALL } from '../support/dns.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { Site } from '../support/site.ts';

const NO_NEW_CONNECTIONS = 'OUTPUT -p tcp --syn --dport 8201 -j REJECT';

describeLab('three Vault servers', () => {
  const lab = useLab(Object.fromEntries(NAMES.map((name) => [name, SERVER])));
  let site: Site;
  let others: string[];
  const configure = (names) =>
    site.configure(Object.fromEntries(names.map((name) => [name, ['server']])), { vault: {} });

  beforeAll(async () => {
    site = new Site(lab(), 'site');
    await configure(NAMES);
    await site.run('apply --yes');
  });

  test('each server is unsealed once, also one that joins', async () => {
    const count = 'sleep 2; journalctl -u vault | grep -c "core: vault is unsealed"';
    expect(await Promise.all(NAMES.slice(1).map((name) => site.on(name, count)))).toEqual(['1', '1']);
  });

  test('a leader is removed although it wins the election after its step-down', async () => {
    const { leader } = await site.raftPeers('vault');
    others = NAMES.filter((name) => name !== leader);
    const onOthers = (script) => Promise.all(others.map((name) => site.on(name, script)));
    const terms = async () =>
      Number(await site.on(leader, 'journalctl -u vault | grep -c "acquired lock, enabling active operation"'));
    const before = await terms();

    // They go on forwarding requests over the connections that they have, and cannot ask for votes.
    await onOthers('vault operator raft list-peers');
    await onOthers(`${INSTALL} iptables; iptables -A ${NO_NEW_CONNECTIONS}`);
    const electedAgain = async () => {
      await expect.poll(terms, { timeout: 90_000, interval: 500 }).toBeGreaterThan(before);
      await onOthers(`iptables -D ${NO_NEW_CONNECTIONS}`);
    };
    await Promise.all([site.run(`remove ${leader} --yes`), electedAgain()]);
    expect((await site.raftPeers('vault', others[0])).names).toEqual(others);
    await configure(others);
  });

  test('so is the next leader, which had joined', async () => {
    const { leader } = await site.raftPeers('vault', others[0]);
    const last = others.filter((name) => name !== leader);
    await site.run(`remove ${leader} --yes`);
    expect((await site.raftPeers('vault', last[0])).names).toEqual(last);
  });
});
