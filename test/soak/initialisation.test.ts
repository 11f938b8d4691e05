// OpenBao's deadlock cannot be forced, so a frozen server stands in for it.
import { expect, test } from 'vitest';
import { openbao } from '../../lab/programs.ts';
import { NAMES } from '../support/installed.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { Site } from '../support/site.ts';

const MAIN_PROCESS = '$(systemctl show -p MainPID --value vault)';
// Its initialisation starts raft and holds an election, which takes two seconds at least.
const FREEZE = `until journalctl -u vault -o cat | grep -q 'creating Raft'; do sleep 0.1; done; kill -STOP ${MAIN_PROCESS}`;

describeLab('three Vault servers', () => {
  const lab = useLab(Object.fromEntries(NAMES.map((name) => [name, { root: 'debian-13' } as const])));

  test('one that hangs in its initialisation starts anew, with its settings as they are', async () => {
    const site = new Site(lab(), 'site');
    site.programs = { vault: await openbao() };
    await site.configure(Object.fromEntries(NAMES.map((name) => [name, ['server']])), { vault: {} });
    const [said] = await Promise.all([site.run('apply --yes'), site.on('node1', FREEZE)]);
    expect(said).toContain('node1: Vault hangs in its initialisation');
    const log = await site.on('node1', `journalctl _PID=${MAIN_PROCESS}`);
    expect(log).toContain('vault is unsealed');
    expect((await site.raftPeers('vault')).names).toEqual(NAMES);
    expect(await site.on('node1', 'grep -c retry_join /etc/vault.d/storage.hcl')).toBe('2');
    expect(await site.run('plan --check')).toContain('Nothing to change.');
  });
});
