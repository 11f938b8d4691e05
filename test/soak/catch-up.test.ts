// Consul and Nomad check tokens before they have read their logs, and forbid those that they have yet to come to.
import { expect, test } from 'vitest';
import { openState } from '../../src/state/state.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { Site } from '../support/site.ts';

const WRITES = JSON.stringify(
  Array.from({ length: 64 }, (_, index) => ({ KV: { Verb: 'set', Key: `filler/${index}`, Value: '' } })),
);
const LENGTHEN_THE_LOG = `bash <<'END'
for _ in {1..3000}; do
  exec 3<>/dev/tcp/127.0.0.1/8500
  printf 'PUT /v1/txn HTTP/1.0\r\nX-Consul-Token: %s\r\nContent-Length: ${WRITES.length}\r\n\r\n%s' "$CONSUL_HTTP_TOKEN" '${WRITES}' >&3
  read -r _ status _ <&3
  [ "$status" = 200 ] || exit 1
done
END`;

describeLab('a Consul server', () => {
  const lab = useLab({ node1: { root: 'debian-13' } });

  test('that is still reading its log is waited for, and not taken to have lost its tokens', async () => {
    const site = new Site(lab(), 'site');
    await site.configure({ node1: ['server'] }, { consul: {} });
    await site.run('apply --yes');
    await site.on('node1', LENGTHEN_THE_LOG);
    const made = await site.on('node1', 'consul acl token create -policy-name global-management -format json');
    const state = await openState(site.stateFolder, {});
    state.set('consul/management-token', JSON.parse(made).SecretID);
    await state.save();

    await site.on('node1', 'systemctl restart consul');
    expect(await site.run('plan --check')).not.toContain('management token');
  });
});

describeLab('a Nomad server', () => {
  const lab = useLab({ node1: { root: 'debian-13' } });

  test('that has yet to be elected is waited for, and not taken to have lost its tokens', async () => {
    const site = new Site(lab(), 'site');
    const nomad = { config: { server: { raft_multiplier: 3 } } };
    await site.configure({ node1: ['server'] }, { consul: {}, nomad });
    await site.run('apply --yes');
    for (let round = 0; round < 3; round++) {
      await site.on('node1', 'systemctl restart nomad; until ss -Hltn sport = :4646 | grep -q .; do sleep 0.05; done');
      expect(await site.run('plan nomad --check')).not.toContain('management token');
    }
  });
});
