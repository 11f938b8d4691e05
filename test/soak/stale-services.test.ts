// An agent that has lost its data takes over its failed node in the catalog, with the services of its earlier life.
import { expect, test } from 'vitest';
import { describeLab, useLab } from '../support/lab.ts';
import { Site } from '../support/site.ts';

const PATIENTLY = { timeout: 90_000, interval: 1000 };
const service = (id) =>
  JSON.stringify({ service: { id, name: 'ssh', check: { tcp: '127.0.0.1:22', interval: '1s' } } });
const register = (id) => `echo '${service(id)}' >/run/service.json; consul services register /run/service.json`;

describeLab('a Consul server and a client', () => {
  const lab = useLab({ node1: { root: 'debian-13' }, edge1: { root: 'debian-13' } });

  test('apply removes the services that an agent had before it lost its data, and no others', async () => {
    const site = new Site(lab(), 'site');
    await site.configure({ node1: ['server'], edge1: [] }, { consul: {} });
    await site.run('apply --yes');
    const passing = async () =>
      JSON.parse(await site.on('node1', 'consul watch -type=service -service=ssh -passingonly=true'))
        .map(({ Service }) => Service.ID)
        .sort();

    await site.on('edge1', `${register('lost')}; ${register('again')}`);
    await expect.poll(passing, PATIENTLY).toEqual(['again', 'lost']);
    await site.on('edge1', 'pid=$(pidof consul); kill -STOP $pid; systemctl stop --no-block consul; kill -KILL $pid');
    await expect.poll(passing, PATIENTLY).toEqual([]);
    await site.on('edge1', 'rm -r /var/lib/consul/*; systemctl start consul');
    await expect.poll(() => site.on('edge1', `${register('again')} || :`), PATIENTLY).toContain('Registered');
    await expect.poll(passing, PATIENTLY).toContain('again');
    const [pid, isLeft] = [await site.on('edge1', 'pidof consul'), (await passing()).includes('lost')];

    // A later Consul removes them itself.
    if (isLeft) expect(await site.run('plan')).toContain('remove catalog service edge1');
    await site.run('apply --yes');
    expect(await passing()).toEqual(['again']);
    expect(await site.on('edge1', 'pidof consul')).toBe(pid);
    expect(await site.run('plan')).not.toContain('remove');
  });
});
