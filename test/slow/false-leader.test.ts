// A leader that is cut off for about as long as an election takes can go on acting as one. That cannot be forced, only tried.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { NAMES } from '../support/damage.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { Site } from '../support/site.ts';

describeLab('three Vault servers', () => {
  const lab = useLab(Object.fromEntries(NAMES.map((name) => [name, { root: 'debian-13' } as const])));

  test('status names one that acts as the leader while another leads, and apply restarts it', async (context) => {
    const site = new Site(lab(), 'site');
    await site.configure(Object.fromEntries(NAMES.map((name) => [name, ['server']])), { vault: {} });
    await site.run('apply --yes');
    const leaders = async () => {
      const views = await Promise.all(NAMES.map((name) => site.on(name, 'vault status -format=json || :')));
      return NAMES.filter((_, index) => views[index]!.includes('"is_self": true'));
    };
    for (let round = 0; round < 24 && (await leaders()).length < 2; round++) {
      await expect.poll(leaders, { timeout: 60_000 }).not.toEqual([]);
      const host = lab().host((await leaders())[0]!);
      await host.isolate();
      await sleep(1500 + (round % 8) * 600);
      await host.rejoin();
      await sleep(6000);
      if ((await leaders()).length > 1) await sleep(20_000);
    }
    context.skip((await leaders()).length < 2, 'no partition left a false leader');
    expect(await site.run('status', 1)).toContain('Vault acts as the leader, and another server leads');
    await site.run('apply --yes');
    expect(await leaders()).toHaveLength(1);
  });
});
