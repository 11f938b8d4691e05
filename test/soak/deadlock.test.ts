// OpenBao's deadlock cannot be forced, only tried. initialisation.test.ts has its cure, on a frozen server.
import { expect, test } from 'vitest';
import { openbao } from '../../lab/programs.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { succeeds } from '../support/running.ts';
import { Site } from '../support/site.ts';

describeLab('an OpenBao that tries to join others while it is initialised', () => {
  const lab = useLab({ node1: { root: 'debian-13' } });

  // Each of these tries to join takes the two locks that a transaction takes, in the other order.
  test('ends initialised, and starts anew only if it hangs', async () => {
    const site = new Site(lab(), 'site');
    site.programs = { vault: await openbao() };
    await site.configure({ node1: ['server'] }, { vault: {} });
    await site.run('apply --yes');
    await site.on('node1', 'systemctl stop vault; cd /var/lib/vault; rm -r vault.db raft; systemctl start vault');
    const url = `https://${lab().host('node1').address}:8200/v1/sys/storage/raft/join?try=[1-400]`;
    const body = JSON.stringify({ leader_api_addr: 'http://127.0.0.1:9', retry: true });
    await succeeds(lab().exec('curl', ['-fsSk', '--retry', '9', '--retry-connrefused', '--data', body, url]));
    const said = await site.run('apply vault --yes');
    expect(said).toMatch(/\d+ checks passed/);
    const aside = await site.on('node1', 'ls /var/lib/vault/warrenctl-aside-*/vault.db 2>/dev/null || :');
    expect(aside !== '').toBe(said.includes('hangs in its initialisation'));
  });
});
