// What jobs beside the brokers can and cannot do with the identities that Nomad signs for them.
import { generateKeyPairSync, sign } from 'node:crypto';
import { beforeAll, expect, test } from 'vitest';
import { bothRoles, copyOf, WHOLE_STACK } from '../support/installed.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { neighbourOf, SOON, withService } from '../support/neighbour.ts';
import { Site } from '../support/site.ts';

const AS_BROKERS = 'vault { role = "rabbitmq" }';

describeLab('a neighbouring job', () => {
  const lab = useLab(() => copyOf('one'));
  const on = (script) => site.on('node1', script);
  let site: Site;
  let neighbour;

  beforeAll(async () => {
    site = new Site(lab(), '.');
    const applications = { shop: { jobs: ['web'], permissions: { '/': {} } } };
    await site.configure(bothRoles(['node1']), { ...WHOLE_STACK, rabbitmq: { applications } });
    await site.run('apply --yes');
    await on('nomad namespace apply other');
    neighbour = await neighbourOf(site);
  });

  test.for([
    ['other', 'default', 'nomad_job_id'],
    ['rabbitmq', 'other', 'nomad_namespace'],
  ])("named %s in the namespace %s is refused the brokers' role", async ([name, namespace, claim]) => {
    await neighbour.submit(name, { namespace, task: AS_BROKERS });
    await expect.poll(() => neighbour.events(name, namespace), SOON).toContain(`${claim}\\" does not match`);
  });

  test('gets no role with an identity that is meant for Consul, or that Nomad did not sign', async () => {
    const identities = ['vault', 'consul'].map(
      (to) => `identity {\n name = "${to}"\n aud = ["${to}.io"]\n file = true\n }`,
    );
    await neighbour.submit('web', { task: identities.join('\n') });
    const read = (to) => on(`cat /var/lib/nomad/alloc/*/t/secrets/nomad_${to}.jwt 2>/dev/null || :`);
    await expect.poll(() => read('consul'), SOON).not.toBe('');
    const login = (jwt) => on(`vault write auth/jwt-nomad/login role=rabbitmq-job-shop jwt=${jwt} 2>&1 || :`);
    expect(await login(await read('vault'))).toContain('rabbitmq-app-shop');
    expect(await login(await read('consul'))).toContain('audience');
    const claims = (await read('vault')).replace(/\.[^.]*$/, '');
    const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
    expect(await login(`${claims}.${sign('sha256', Buffer.from(claims), privateKey).toString('base64url')}`)).toContain(
      'signature',
    );
  });

  test('registers its own service, and its task may only read the catalog', async () => {
    const task =
      'consul {}\n template {\n destination = "local/seen"\n data = "{{ range services }}{{ .Name }} {{ end }}"\n }';
    await neighbour.submit('site', { group: withService('site'), task });
    await expect.poll(() => neighbour.entries('site'), SOON).toBe(1);
    await expect.poll(() => on('cat /var/lib/nomad/alloc/*/t/local/seen || :'), SOON).toContain('vault');
    const asTask = 'CONSUL_HTTP_TOKEN=$(cat /var/lib/nomad/alloc/*/t/secrets/consul_token)';
    expect(await on(`${asTask} consul services register -name site 2>&1 || :`)).toContain('Permission denied');
  });

  test.for([
    ['vault', 'impostor', 'default'],
    ['VAULT', 'impostor', 'default'],
    ['rabbitmq', 'impostor', 'default'],
    ['rabbitmq-management', 'rabbitmq', 'other'],
  ])('cannot take the name %s', async ([service, name, namespace]) => {
    await neighbour.submit(name, { namespace, group: withService(service) });
    await expect.poll(() => neighbour.events(name, namespace), SOON).toContain('Permission denied');
    expect(await neighbour.entries(service.toLowerCase())).toBe(1);
  });

  test("cannot mount the brokers' volume, by its name or its path", async () => {
    const group = 'volume "v" {\n type = "host"\n source = "rabbitmq"\n }';
    expect(await neighbour.submit('thief', { group })).toContain('Permission denied');
    await neighbour.submit('thief', { config: 'volumes = ["/var/lib/rabbitmq-data:/loot"]' });
    await expect.poll(() => neighbour.events('thief'), SOON).toContain('volumes are not enabled');
  });

  test("does not stand in the way of a purge with its application's role, which is warrenctl's own", async () => {
    expect(await site.run('destroy rabbitmq nomad pki vault --purge --yes')).not.toContain('Kept');
    await on('[ ! -e /var/lib/vault ]');
  });
});
