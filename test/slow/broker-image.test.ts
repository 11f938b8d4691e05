// One host goes from bare to a broker from a private registry, and then to one from an archive. The tests run in order.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { beforeAll, expect, test } from 'vitest';
import { ARCH } from '../../lab/machine.ts';
import { labPrograms } from '../../lab/programs.ts';
import { SERVER } from '../support/installed.ts';
import { describeLab, inSoak, useLab } from '../support/lab.ts';
import { usePrivateRegistry } from '../support/private-registry.ts';
import { on } from '../support/running.ts';
import { Site } from '../support/site.ts';

const OTHER_ARCH = ARCH === 'amd64' ? 'arm64' : 'amd64';
const MARK = 'made-up-for-a-test';
const FIRST = { WARREN_REGISTRY_USERNAME: 'robot$ci', WARREN_REGISTRY_PASSWORD: `first-${MARK}` };
const SECOND = { ...FIRST, WARREN_REGISTRY_PASSWORD: `'" #\\n \${node.unique.name} {{ . }} $(id) <é>?? ${MARK}` };
const loginOf = (env) => `${env.WARREN_REGISTRY_USERNAME}:${env.WARREN_REGISTRY_PASSWORD}`;

describeLab("the brokers' image", () => {
  const lab = useLab({ node1: SERVER });
  const registry = usePrivateRegistry(lab);
  const host = (script, options = {}) => on(lab().host('node1'), script, options);
  const broker = () => host('pgrep -x beam.smp -o');
  let site: Site;
  let version, image, next, secured;

  beforeAll(async () => {
    site = new Site(lab(), 'site');
    ({ version, image, nextImage: next } = (await labPrograms()).rabbitmq);
    secured = { image: `${registry.host}/team/rabbitmq:${version}-management`, registry_login: true };
  });

  /** Runs a command with this rabbitmq section, and gives all that it printed. */
  async function run(line, rabbitmq, { env = {}, exitCode = 0 } = {}) {
    await site.configure(
      { node1: ['server', 'worker'] },
      { consul: {}, dns: {}, vault: {}, pki: {}, nomad: {}, rabbitmq },
    );
    const result = await lab().warrenctl(line.split(' '), { cwd: site.folder, env, stdin: 'ignore' });
    const output = `${result.stderr}\n${result.stdout}`;
    expect(result.exitCode, output).toBe(exitCode);
    expect(output).not.toContain(MARK);
    return output;
  }

  /** What an apply says when it is refused, which must be soon and change nothing. */
  async function obstacle(rabbitmq, env = {}) {
    const traces = `ls -d /var/lib/warrenctl/* 2>/dev/null || :; pgrep -x beam.smp -o || :; pgrep -xf 'sleep 18' || :
      ! command -v docker || docker images --all --digests --format '{{.ID}} {{.Repository}}:{{.Tag}}' | sort`;
    const [before, start] = [await host(traces), Date.now()];
    const output = await run('apply --yes', rabbitmq, { env, exitCode: 1 });
    expect(Date.now() - start).toBeLessThan(30_000);
    expect(output).toContain('Nothing was changed');
    expect(await host(traces)).toBe(before);
    return output.replace(/\s+/g, ' ');
  }

  test('without Docker, the host asks the registry for a tag that is not there', async () => {
    expect(await obstacle({ image: `${image}-typo` })).toMatch(/node1.*image \S+-typo is not in its registry/);
  });

  test('without Docker, an index that lacks the architecture is seen, behind an anonymous token', async () => {
    registry.set({ tags: { [version]: [OTHER_ARCH, 'unknown'] } });
    expect(await obstacle({ image: `${registry.host}/rabbitmq:${version}` })).toContain(
      `is for ${OTHER_ARCH}, but the host is ${ARCH}`,
    );
  });

  test('without Docker, a registry that cannot be reached is no obstacle, as Docker may have a proxy', async () => {
    expect(await run('plan', { image: `${lab().address}:1/rabbitmq:${version}` })).toContain('ensure Docker image');
  });

  test('a login that is neither in Vault nor in the environment is asked for', async () => {
    expect(await obstacle(secured)).toMatch(/Vault has no login for .* Set WARREN_REGISTRY_USERNAME/);
  });

  test('without Docker, the login goes only to a registry that the host trusts', async () => {
    const missing = { ...secured, image: `${secured.image}-typo` };
    registry.set({ login: loginOf(FIRST) });
    await run('plan', missing, { env: FIRST });
    expect(registry.logins()).toEqual([]);
    await lab().host('node1').copyIn(registry.certificate(), `/etc/docker/certs.d/${registry.host}/ca.crt`);
    expect(await obstacle(missing, FIRST)).toContain('is not in its registry');
    expect(registry.logins()).toEqual([loginOf(FIRST)]);
  });

  test('a first install pulls with the login, and puts it in Vault and not in the job', async () => {
    const output = await run('apply --yes', secured, { env: FIRST });
    expect(output.replace(/\s+/g, ' ')).toContain(`pull Docker image ${secured.image}`);
    expect(await site.on('node1', 'vault kv get -field=password secret/rabbitmq/registry')).toBe(`first-${MARK}`);
    const job = await site.on('node1', 'nomad job inspect rabbitmq');
    expect(job).not.toContain('REGISTRY');
    expect(await host('docker inspect $(docker ps -aq)')).not.toContain(MARK);
    expect(job + JSON.stringify(site.state)).not.toContain(MARK);
    const holders = await host(`find /etc /root /home /tmp /var/log /var/lib/nomad /var/lib/warrenctl \\
      /var/lib/docker/containers -xdev -type f -exec grep -lF ${MARK} {} + | xargs -r stat -c '%a %U %n'`);
    expect(holders).toBe('');
  });

  test('a plan with nothing to change asks neither Docker nor the registry', async () => {
    registry.set({ silent: true });
    const output = await run('plan --check --verbose', secured);
    expect(output.match(/node1: round trip with (?!1 )/g)).toHaveLength(2);
  });

  test.for([
    ['a tag that is not there', '-typo', {}, /is not in its registry \(.*manifest unknown/],
    ['another architecture', '-foreign', {}, `is for ${OTHER_ARCH}, but the host is ${ARCH}`],
    ['a wrong new login, though the host has the image', '', SECOND, /refuses the login for the image/],
  ])('Docker reports %s', async ([, suffix, env, message]) => {
    registry.set({ login: loginOf(FIRST), tags: { [`${version}-management-foreign`]: [OTHER_ARCH] } });
    expect(await obstacle({ ...secured, image: secured.image + suffix }, env)).toMatch(message);
  });

  test('Docker reports a private image without a login, and a registry that is down', async () => {
    expect(await obstacle({ image: `${secured.image}-next` })).toContain('turn on rabbitmq.registry_login');
    expect(await obstacle({ image: `${lab().address}:1/rabbitmq:${version}` })).toMatch(/cannot get .* refused/);
  });

  test('Docker is not waited for where the registry says nothing', async () => {
    registry.set({ silent: true });
    expect(await obstacle({ ...secured, image: `${secured.image}-next` })).toContain('Docker cannot get the image');
  });

  test('the stored login is not sent to another registry', async () => {
    expect(await obstacle({ ...secured, image })).toContain(`Vault has no login for ${lab().address}.`);
  });

  test("a host's own copy counts, unless its tag is latest", async () => {
    await host(`docker tag ${secured.image} ${image}-local; docker tag ${secured.image} ${lab().address}/rabbitmq`);
    expect(await run('plan', { image: `${image}-local` })).not.toContain('Docker image');
    expect(await obstacle({ image: `${lab().address}/rabbitmq`, version })).toContain('is not in its registry');
    await host(`docker rmi ${image}-local ${lab().address}/rabbitmq`);
  });

  test('a pull that fails leaves the broker running', async () => {
    registry.set({ login: loginOf(FIRST), noBlobs: true });
    const [before, wanted] = [await broker(), { ...secured, image: `${secured.image}-next` }];
    expect(await run('plan', wanted)).toMatch(/pull Docker image \S+-next \(on node1\)[^]*update Nomad job/);
    expect(await run('apply rabbitmq --yes', wanted, { exitCode: 1 })).toContain('No broker was stopped');
    expect(await broker()).toBe(before);
  });

  test("so does one that Nomad makes, where the host's Docker is out of reach", async () => {
    const before = await broker();
    await host('mv /usr/bin/docker /usr/bin/docker.away');
    try {
      const output = await run('apply rabbitmq --yes', { image: `${image}-typo` }, { exitCode: 1 });
      expect(output).toMatch(/node1: Nomad cannot pull the image \S+-typo/);
    } finally {
      await host('mv /usr/bin/docker.away /usr/bin/docker');
    }
    expect(await site.on('node1', 'nomad job status')).not.toContain('rabbitmq-pull');
    expect(await broker()).toBe(before);
  });

  test('a new login restarts no broker, and apply brings a lost image back with it, whatever is in it', async () => {
    registry.set({ login: loginOf(SECOND) });
    const before = await broker();
    expect(await run('apply rabbitmq --yes --no-verify', secured, { env: SECOND })).toContain('update registry login');
    expect(await broker()).toBe(before);

    registry.set({ login: loginOf(SECOND) });
    await site.on(
      'node1',
      `docker rmi --force ${secured.image}
      nomad alloc stop "$(nomad job allocs -t '{{range .}}{{if eq .ClientStatus "running"}}{{.ID}}{{end}}{{end}}' rabbitmq)" || :
      while [ "$(pgrep -x beam.smp -o)" = ${before} ]; do sleep 0.5; done`,
    );
    await run('apply rabbitmq --yes', secured);
    expect(await broker()).not.toBe(before);
    expect(registry.logins()).toContain(loginOf(SECOND));
  });

  const saved = (name, script) =>
    host(script, { stdout: { file: join(site.folder, name) }, buffer: { stdout: false } });
  const offline = (image_archive) => ({ image: `offline.invalid/rabbitmq:${version}`, image_archive });

  test('a wrong or damaged archive is an obstacle', async () => {
    const small = (arch) => `yes ${arch} | head -c 300000 >/tmp/part
      tar -C /tmp -c part | docker import --platform linux/${arch} - ${offline().image} >/dev/null
      docker save ${offline().image}; docker rmi ${offline().image} >/dev/null`;
    await saved('small.tar', small(ARCH));
    await saved('foreign.tar', small(OTHER_ARCH));
    const whole = readFileSync(join(site.folder, 'small.tar'));
    const changed = Buffer.from(whole).fill('x', 150_000, 150_001);
    const archives = { 'short.tar': whole.subarray(0, 200_000), 'changed.tgz': gzipSync(changed) };
    for (const [name, content] of Object.entries(archives)) writeFileSync(join(site.folder, name), content);

    expect(await obstacle(offline('short.tar'))).toContain('cannot be read: it is cut short');
    expect(await obstacle(offline('changed.tgz'))).toMatch(/is damaged: \S+ is missing or has changed/);
    expect(await obstacle(offline('foreign.tar'))).toContain(`is for ${OTHER_ARCH}, but the host is ${ARCH}`);
    expect(await obstacle({ image: next, image_archive: 'small.tar' })).toContain(`but holds ${offline().image}`);
  });

  test("a gzipped archive takes the registry's place, and the login goes once the job has changed", async () => {
    const name = offline().image;
    await host(`docker pull --quiet ${next}; docker tag ${next} ${name}`);
    await saved('broker.tgz', `docker save ${name} | gzip -1; docker rmi ${name} ${next} >/dev/null`);
    const old = await host(`docker image inspect --format '{{.Id}}' ${secured.image}`);
    registry.set({ silent: true });

    const applying = run('apply --yes', offline('broker.tgz'));
    const isChanged = `docker ps --filter name=^rabbitmq- --format '{{.Image}}'`;
    await Promise.race([applying, expect.poll(() => host(isChanged), { timeout: 300_000, interval: 500 }).toBe(name)]);
    // This is how Nomad collects an image. The old one must stay for the way back.
    expect((await lab().host('node1').run(`docker rmi --force ${old}`)).stderr).toContain('cannot be forced');
    expect((await applying).replace(/\s+/g, ' ')).toMatch(/load Docker image .* remove registry login/);

    await host(`docker rmi --force ${old}; [ ! -e /var/lib/warrenctl/rabbitmq/image.tar ]`);
    expect(await site.on('node1', 'vault kv list secret/rabbitmq; vault policy read rabbitmq')).not.toContain(
      'registry',
    );
    // A host that has the image needs no archive.
    const output = await run('plan --check --verbose', offline('gone.tar'));
    expect(output.match(/node1: round trip with (?!1 )/g)).toHaveLength(2);
  });

  inSoak(() => {
    test('a host that has lost the image gets it again, though the job is the same', async () => {
      await host(`docker rm --force --volumes $(docker ps -aq); docker rmi --force ${offline().image}`);
      const events = `nomad job allocs -json rabbitmq`;
      await expect
        .poll(() => site.on('node1', events), { timeout: 60_000, interval: 1000 })
        .toContain('offline.invalid');
      const output = (await run('apply rabbitmq --yes', offline('broker.tgz'))).replace(/\s+/g, ' ');
      expect(output).toContain(`Made 2 changes. rabbitmq: load Docker image ${offline().image}; await broker node1`);
    });
  });

  test("a change goes on after Nomad's own pull, where the host's Docker is out of reach", async () => {
    await host('mv /usr/bin/docker /usr/bin/docker.away');
    try {
      expect(await run('plan rabbitmq', { image })).toContain('by a Nomad job on node1');
      expect(await run('apply rabbitmq --yes --no-verify', { image })).toContain(`pull Docker image ${image}`);
    } finally {
      await host('mv /usr/bin/docker.away /usr/bin/docker');
    }
    expect(await host(`docker ps --filter name=^rabbitmq- --format '{{.Image}}'`)).toBe(image);
  });

  test("an archive's image outlasts its broker, until destroy", async () => {
    const collect = `docker rmi --force "$(docker image inspect --format '{{.Id}}' ${offline().image})"`;
    expect((await lab().host('node1').run(collect)).stderr).toContain('cannot be forced');
    await run('destroy rabbitmq --yes', { image });
    expect(await host('docker ps -aq --filter label=warrenctl.keeps')).toBe('');
    await host(collect);
  });
});
