// The whole stack on OpenBao, and on a Nomad from before workload identity. The tests run in order.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { beforeAll, expect, test } from 'vitest';
import { operatorOf, runShop, shopSection } from '../../lab/shop.ts';
import { bothRoles, olderPrograms, ORDERS, WHOLE_STACK } from '../support/installed.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { neighbourOf, SOON, withService } from '../support/neighbour.ts';
import { whatOpens } from '../support/old-keys.ts';
import { tryPika } from '../support/pika.ts';
import { Site } from '../support/site.ts';
import { expectFailing } from '../support/stack.ts';

describeLab('OpenBao and Nomad 1.6.3', () => {
  const lab = useLab({ node1: { root: 'debian-13', docker: true } });
  const on = (script) => site.on('node1', script);
  const shop = shopSection();
  const key = () => on('nomad var get -item=key warrenctl/applications/billing');
  const configure = (applications = {}, more = {}) =>
    site.configure(bothRoles(['node1']), {
      ...WHOLE_STACK,
      rabbitmq: { ...shop, applications: { ...shop.applications, ...ORDERS, ...applications }, ...more },
    });
  let site: Site;

  beforeAll(async () => {
    site = new Site(lab(), '.');
    site.programs = await olderPrograms();
    await configure();
    expect(await site.run('apply --yes')).not.toMatch(/warn/);
    await site.run('plan --check');
    await site.run('credentials orders');
  });

  test("the shop's orders are billed, and its key is in no job file", async () => {
    expect(await runShop(lab(), ['node1'], console.log, site.programs)).toContain('billed order 1\n');
    expect(await on('nomad job inspect billing')).not.toContain((await key()).trim());
  });

  test.for([
    ['with the same blocks', String, /nomad.var.block\(warrenctl\/applications\/billing.*|Permission denied/],
    [
      'without the key',
      (file) =>
        file
          .replace(/\{\{- with nomadVar .*\n/g, '{{- with "" | not }}{{ $key := "" -}}\n')
          .replaceAll(' $key -}}', ' -}}'),
      /vault\.(read|write)/,
    ],
  ])('a third job is refused the credentials %s', async ([, edit, event]) => {
    const operator = await operatorOf(lab(), site.programs);
    await operator.runJob('billing', (file) => edit(file.replace('job "billing"', 'job "third"')));
    const task = async () => JSON.parse(await on('nomad job allocs -json third'))[0]?.TaskStates?.billing;
    await expect.poll(async () => JSON.stringify((await task())?.Events), SOON).toMatch(event);
    expect((await task()).StartedAt).toBeFalsy();
    await on('nomad job stop -purge -detach third');
  });

  test("OpenSSL, Go and Java accept the brokers' and an application's chain, and no leaf for a foreign name", async () => {
    const served = await on('openssl s_client -showcerts -connect 127.0.0.1:15671 </dev/null 2>/dev/null');
    const foreign = await on(`vault write pki_int/roles/any allow_any_name=true ttl=1h >/dev/null
      vault write -field=certificate pki_int/issue/any common_name=bank.example.com; echo
      vault read -field=certificate pki_int/cert/ca; vault delete pki_int/roles/any >/dev/null`);
    const cwd = join(site.folder, 'credentials/orders');
    const blocks = (text) => `${text.match(/-----BEGIN CERT[^]*?END CERTIFICATE-----/g).join('\n')}\n`;
    writeFileSync(join(cwd, 'broker.pem'), blocks(served));
    writeFileSync(join(cwd, 'foreign.pem'), blocks(foreign));
    const chains = ['broker.pem', 'certificate.pem', 'foreign.pem'];
    const run = execa({ cwd, reject: false, all: true, env: { GOTOOLCHAIN: 'local' } });
    const byOpenssl = await Promise.all(
      chains.map((file) => run`openssl verify -CAfile ca.pem -untrusted ${file} ${file}`),
    );
    expect(byOpenssl.map(({ exitCode }) => exitCode === 0)).toEqual([true, true, false]);
    expect(byOpenssl[2].all).toContain('permitted subtree violation');
    const support = join(import.meta.dirname, '../support');
    expect((await run`go run ${support}/verify-chain.go ca.pem ${chains}`).all).toBe('true\ntrue\nfalse');
    expect((await run`java ${support}/VerifyChain.java ca.pem ${chains}`).all).toBe('true\ntrue\nfalse');
    expect(await tryPika(lab(), cwd)).toBe('received hello');
  });

  test("a neighbour cannot take Vault's name, and its entry under the brokers' does not block their rollout", async () => {
    const neighbour = await neighbourOf(site);
    await neighbour.submit('squatter', { group: withService('rabbitmq') });
    await expect.poll(() => neighbour.entries('rabbitmq'), SOON).toBe(2);
    await configure({}, { config: { heartbeat: 31 } });
    expect(await site.run('apply rabbitmq --yes')).toMatch(
      /warn rabbitmq: only the brokers should have their name in Consul but was shared with/,
    );
    expect(await on("nomad job status -verbose rabbitmq | grep -c 'run  *running'")).toBe('1');

    await neighbour.submit('impostor', { group: withService('vault') });
    await expect
      .poll(() => on('journalctl -u consul -o cat | grep /v1/agent/service/register || :'), SOON)
      .toContain('Permission denied');
    expect(await neighbour.entries('vault')).toBe(1);
  });

  test('a job that leaves the list loses its key', async () => {
    const before = await key();
    const { billing, checkout } = shop.applications;
    await on('for job in billing checkout; do nomad job stop -purge -detach $job; done');
    await configure(
      { billing: { ...billing, jobs: ['other'] }, checkout: { ...checkout, jobs: [] } },
      { config: { heartbeat: 31 } },
    );
    await site.run('apply --yes --no-verify');
    await site.run('plan --check');
    expect(await key()).not.toBe(before);
    expect(await on('nomad var list -out=terse; nomad acl policy list')).not.toContain('checkout');
  });

  test('verify fails when Nomad lets in any job, or a client without a certificate', async () => {
    await on(
      `sed -i '/allow_unauthenticated/s/false/true/; /verify_https_client/s/true/false/' /etc/nomad.d/nomad.hcl; systemctl restart nomad`,
    );
    await expectFailing(lab(), ['nomad', 'rabbitmq'], {
      'nomad.certificate-required': /node1: Nomad should refuse HTTPS without a client certificate but was answered/,
      'rabbitmq.other-jobs':
        /another job should be refused the brokers' secrets but was free to ask for the policy rabbitmq/,
    });
    await site.run('apply nomad --yes');
  });

  test("rotate replaces the servers' token for Vault, and the jobs' key", async () => {
    const [old, before] = [{ 'nomad/vault-token': site.state['nomad/vault-token'] }, await key()];
    await site.run('rotate tokens --yes');
    expect(await whatOpens(site, old, 'node1')).toEqual({ 'nomad/vault-token': false });
    expect(await key()).not.toBe(before);
  });
});
