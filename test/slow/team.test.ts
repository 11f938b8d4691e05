// A team on one cluster: roles, the tunnel, saved plans and the history. The tests run in order.
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { onPath, prepareMachine } from '../../lab/machine.ts';
import { Guest, stockCommands } from '../support/guests.ts';
import { bothRoles, copyOf, NAMES, ORDERS, WHOLE_STACK } from '../support/installed.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { drainQueue, fillQueue } from '../support/pika.ts';
import { succeeds } from '../support/running.ts';
import { Site } from '../support/site.ts';

const ACCESS = {
  support: { role: 'viewer' },
  pipeline: { role: 'deployer', namespaces: ['default'] },
  oncall: { role: 'admin' },
  visitor: { role: 'viewer', ttl: '1m' },
};

/** Submits a job that no host can take. Nomad checks the rights all the same. */
const submit = (namespace, more = '', name = 'trial') =>
  `echo 'job "${name}" { \n namespace = "${namespace}" \n datacenters = ["nowhere"] \n group "g" { \n ${more} \n task "t" { \n driver = "docker" \n config { image = "none" } \n } \n } \n }' | nomad job run -detach -`;
const volume = (source) => `volume "v" { \n type = "host" \n source = "${source}" \n }`;
const BROKER = '$(nomad job allocs -namespace messaging -t "{{(index . 0).ID}}" rabbitmq)';

/** What is tried, with which stock command, and who may. */
const TABLE = [
  ['see the catalog', 'consul catalog services | grep rabbitmq', 'support pipeline oncall'],
  ['write a key', 'consul kv put team/note x', 'oncall'],
  ["read the brokers' keys", 'consul kv get rabbitmq/members', 'oncall'],
  ["list Consul's tokens", 'consul acl token list', 'oncall'],
  ['read the gossip key', 'consul keyring -list', 'oncall'],
  ['see their own token', 'vault token lookup | grep warrenctl-access-', 'support pipeline oncall'],
  ["read the brokers' secrets", 'vault kv get secret/rabbitmq/admin', 'oncall'],
  [
    "issue a broker's certificate",
    'vault write pki_int/issue/rabbit common_name=rabbitmq.example.internal ttl=1m',
    'oncall',
  ],
  ["get an admin's login", 'vault read rabbitmq-_access/creds/warrenctl-access-oncall', 'oncall'],
  ['pass for an admin', 'vault read identity/oidc/token/warrenctl-access-oncall', 'oncall'],
  ["read Vault's storage, with the CAs' keys", 'vault list sys/raw/logical', ''],
  ['see jobs', 'nomad job status -namespace messaging rabbitmq', 'support pipeline oncall'],
  ['read a log', `nomad alloc logs -namespace messaging ${BROKER} | grep RabbitMQ`, 'support pipeline oncall'],
  ['run and stop a job', `${submit('default')}; nomad job stop -detach -namespace default trial`, 'pipeline oncall'],
  ['mount a declared volume', submit('default', volume('uploads')), 'pipeline oncall'],
  ["mount the brokers' data", submit('default', volume('rabbitmq')), 'oncall'],
  ["run a job in the brokers' namespace", submit('messaging'), 'oncall'],
  ["read a broker's files", `nomad alloc fs -namespace messaging ${BROKER} rabbitmq/local/rabbitmq.conf`, 'oncall'],
  ['run a command in a broker', `nomad alloc exec -i=false -namespace messaging ${BROKER} true`, 'oncall'],
  ['read a variable', 'nomad var get -namespace default team/note', 'oncall'],
  ['see queues', 'rabbitmqadmin list queues | grep numbers', 'support pipeline oncall'],
  ['read a message', 'rabbitmqadmin get messages --queue numbers --ack-mode ack_requeue_true | grep payload', 'oncall'],
  ['declare a queue', 'rabbitmqadmin declare queue --name other --durable true', 'oncall'],
  ["list RabbitMQ's users", 'rabbitmqadmin list users | grep admin', 'oncall'],
];
/** An admin would succeed, and take the brokers down. */
const NEVER = [
  ['stop the brokers', 'nomad job stop -detach -namespace messaging rabbitmq'],
  ['replace the brokers', submit('messaging', '', 'rabbitmq')],
  ['stop a broker', `nomad alloc stop -detach -namespace messaging ${BROKER}`],
  ['drain a host', 'nomad node drain -enable -yes -detach $(nomad node status -quiet | head -n 1)'],
];

describeLab('a team', () => {
  const lab = useLab(() => copyOf('three'));
  const guests: Record<string, Guest> = {};
  let site: Site;
  const configure = async (access, more = {}) => {
    const sections = { ...WHOLE_STACK, nomad: { namespace: 'messaging' }, rabbitmq: { applications: ORDERS }, ...more };
    await site.configure(
      bothRoles(NAMES),
      { ...sections, ...(access && { access }) },
      { node3: { nomad: { volumes: { uploads: { path: '/srv/uploads' } } } } },
    );
  };
  const mayDo = async (name, command) => (await guests[name]!.sh(command)).exitCode === 0;
  const curl = async (url, ...more) =>
    (await lab().exec('curl', ['-s', '-m', '20', '-w', ' %{http_code}', url, ...more])).stdout;

  beforeAll(async () => {
    site = new Site(lab(), '.');
    await Promise.all([site.run('apply --yes --no-verify'), prepareMachine(console.log, { chromium: 'chromium' })]);
  });
  afterAll(() => Promise.all(Object.values(guests).map((guest) => guest.leave())));

  test("a deployer is refused the brokers' namespace, and the way out keeps their messages", async () => {
    const numbers = await fillQueue(lab(), 'credentials/orders', 20, 'kept');
    await configure(ACCESS, { nomad: {} });
    expect(await site.run('plan', 1)).toMatch(/where pipeline could stop it[^]*warrenctl destroy rabbitmq/);
    await configure(ACCESS);
    expect(await site.run('plan', 1)).toContain('nomad.namespace cannot change');

    await site.run('destroy rabbitmq --yes');
    await site.run('apply --yes');
    expect(await drainQueue(lab(), 'credentials/orders', 'kept')).toEqual(numbers);
    await site.run('plan --check');

    await fillQueue(lab(), 'credentials/orders', 3);
    await site.on('node1', 'nomad var put team/note text=x');
    for (const name of Object.keys(ACCESS)) guests[name] = await new Guest(site, name).issue();
    await Promise.all(['support', 'pipeline', 'oncall'].map((name) => guests[name]!.logIn()));
  });

  test.for(TABLE)('who may %s', async ([, command, allowed]) => {
    const found = [];
    for (const name of ['support', 'pipeline', 'oncall']) if (await mayDo(name, command)) found.push(name);
    expect(found.join(' '), (await guests.oncall!.sh(found.length > 0 ? ':' : command)).stderr).toBe(allowed);
  });

  test.for(NEVER)('neither a viewer nor a deployer may %s', async ([, command]) => {
    for (const name of ['support', 'pipeline'])
      expect((await guests[name]!.sh(command)).stderr).toContain('Permission denied');
  });

  test('what a viewer may read holds no secret, and the logs and tokens carry the name', async () => {
    const script = 'nomad operator api /v1/agent/self; nomad job inspect -namespace messaging rabbitmq';
    const { address, token } = guests.support!.opening('consul');
    const seen =
      (await succeeds(guests.support!.sh(script))) +
      (await curl(`${address}/v1/agent/self`, '-H', `X-Consul-Token: ${token}`));
    expect(seen).toContain('DebugConfig');
    expect(
      Object.entries(site.state).filter(([key, value]) => !key.startsWith('public/') && seen.includes(value)),
    ).toEqual([]);

    for (const command of ['consul acl token read -self', 'nomad acl token self'])
      expect(await succeeds(guests.pipeline!.sh(command))).toContain('warrenctl-access-pipeline');
    const audit = await Promise.all(
      NAMES.map((host) =>
        site.on(host, 'grep -c \'"display_name":"warrenctl-access-support"\' /var/log/vault/audit.log || :'),
      ),
    );
    expect(Math.max(...audit.map(Number))).toBeGreaterThan(0);
  });

  test('status and queues need only the file', async () => {
    const [own, guest] = [
      await succeeds(site.start('status --json')),
      await succeeds(guests.support!.start(['status', '--json'])),
    ].map((text) => JSON.parse(text).services);
    expect(guest).toEqual(own);
    await expect
      .poll(() => guests.support!.run('queues'), { timeout: 30_000 })
      .toMatch(/REPLICAS\n\/ +numbers +quorum +3 +0 +0 .* 3\/3 +no consumer\n/);
    expect(await guests.oncall!.run('apply --yes', 2)).toContain(
      'An access file serves env, status, queues and tunnel',
    );
  });

  test('Chromium logs in to each page, and sees the cluster', async () => {
    const args = [join(import.meta.dirname, '../support/browse.js'), onPath('chromium')!];
    const seen = JSON.parse(
      await succeeds(lab().exec(process.execPath, args, { input: JSON.stringify(guests.support!.openings) })),
    );
    for (const name of ['consul', 'nomad', 'rabbitmq']) expect(seen[name]).toMatch(/^(?!FAILED)[^]*node3/);
    // conda-forge builds Vault without its page.
    expect(seen.vault).toMatch(/^(?!FAILED)[^]*(cubbyhole|not available in this binary)/);
  });

  test('the tunnel lends its rights to no other user and no other site', async () => {
    const [consul, nomad] = ['consul', 'nomad'].map((name) => guests.oncall!.opening(name));
    const listening = await succeeds(lab().exec('ss', ['-Hltn']));
    for (const { address } of guests.oncall!.openings)
      expect(listening).toContain(` 127.0.0.1:${new URL(address).port} `);
    expect(await curl(`${consul.address}/v1/catalog/nodes`)).toMatch(/^\[\]\s+200$/);
    expect(await curl(`${nomad.address}/v1/jobs`)).toMatch(/403$/);
    const asOwner = (...headers) =>
      curl(
        `${nomad.address}/v1/nodes`,
        ...[`X-Nomad-Token: ${nomad.token}`, ...headers].flatMap((each) => ['-H', each]),
      );
    expect(await asOwner()).toMatch(/node1.* 200$/);
    for (const header of ['Host: rebound.example', 'Origin: https://other.example', 'Sec-Fetch-Site: cross-site'])
      expect(await asOwner(header)).toMatch(/another site.*\n 403$/);

    expect(await guests.support!.run(`tunnel --port nomad=${new URL(nomad.address).port}`, 1)).toMatch(
      /^Port \d+ of this machine, for nomad, is taken by another program.\nChoose another with --port nomad=PORT.$/,
    );
  });

  test('the stock commands run through it, with the state or with a file, and so does AMQPS', async () => {
    const all = `consul members; vault token lookup; nomad alloc exec -i=false -namespace messaging ${BROKER} true; rabbitmqadmin list queues`;
    const through = (script) =>
      stockCommands().then((functions) => ['tunnel', '--', 'sh', '-ec', `${functions}\n${script}`]);
    expect(await succeeds(lab().warrenctl(await through(all)))).toContain('numbers');
    expect(await succeeds(guests.oncall!.start(await through(all)))).toContain('numbers');
    const { stderr, exitCode } = await guests.support!.start(await through(submit('default')));
    expect([exitCode, stderr.split('\n').at(-1)]).toEqual([
      1,
      'support has the role viewer, and Nomad refused it PUT /v1/jobs.',
    ]);

    const { address, serverName } = guests.support!.opening('amqps');
    const client = [
      's_client',
      '-connect',
      new URL(address).host,
      '-verify_return_error',
      '-verify_hostname',
      serverName,
    ];
    await succeeds(
      lab().exec('openssl', [...client, '-CAfile', join(lab().directory, 'credentials/orders/ca.pem')], { input: '' }),
    );
  });

  test('without a route, an SSH login that may only forward is enough', async () => {
    const rule = (flag) =>
      `iptables ${flag} INPUT -s ${lab().address} -p tcp ! --dport 22 -m conntrack --ctstate NEW -j DROP`;
    const user = `useradd -m -s /bin/false -p '*' forward; mkdir ~forward/.ssh; sed 's/^/restrict,port-forwarding /' ~root/.ssh/authorized_keys >~forward/.ssh/authorized_keys`;
    const far = await new Guest(site, 'support').issue();
    await Promise.all(NAMES.map((host) => site.on(host, rule('-I'))));
    try {
      expect(await far.run('status', 1)).toMatch(/^No server can be reached[^]*Permission denied[^]*--via/);
      await Promise.all(NAMES.map((host) => site.on(host, user)));
      expect(await far.run('status')).toMatch(/node3 .* up/);
      expect(await far.run('queues --via node2')).toContain('numbers');
      expect(await far.run('env', 1)).toContain('warrenctl tunnel -- COMMAND');
    } finally {
      await Promise.all(NAMES.map((host) => site.on(host, rule('-D'))));
    }
  });

  test('a saved plan makes exactly its changes, or none, and the history tells of it', async () => {
    const git = execa({ cwd: site.folder });
    await configure(ACCESS, { consul: { toggles: { first: true } } });
    await git`git init --quiet`;
    await git`git add warren.yaml`;
    await git`git -c user.name=Test -c user.email=test@example.internal commit --quiet --message Toggle`;
    await site.run('plan --out first.plan');
    const saved = readFileSync(join(site.folder, 'first.plan'), 'utf8');
    expect(
      Object.entries(site.state).filter(([key, value]) => !key.startsWith('public/') && saved.includes(value)),
    ).toEqual([]);

    await site.on('node2', 'echo "# by hand" >>/etc/consul.d/peers.hcl');
    expect(await site.run('apply --plan first.plan', 1)).toMatch(
      /Not in the plan: node2: update file \/etc\/consul.d\/peers.hcl[^]*-# by hand/,
    );
    await site.on('node2', "sed -i '$d' /etc/consul.d/peers.hcl");
    writeFileSync(join(site.folder, 'more.yaml'), 'ssh: { parallel: 9 }');
    expect(await site.run('apply --plan first.plan -c warren.yaml -c more.yaml', 1)).toContain(
      'The configuration differs in ssh.parallel.',
    );
    expect(await site.on('node1', 'consul kv get -keys toggles/')).toBe('');

    // As in a pipeline, it is applied from another checkout.
    const other = new Site(lab(), 'checkout');
    for (const name of ['warren.yaml', 'first.plan', '.warren', '.git'])
      cpSync(join(site.folder, name), join(other.folder, name), { recursive: true });
    expect(await other.run('apply --plan first.plan --no-verify')).toContain('toggle toggles/first');
    cpSync(other.stateFolder, site.stateFolder, { recursive: true });
    expect(await site.run('apply --plan first.plan', 1)).toContain(
      'No longer needed: consul: create toggle toggles/first',
    );

    const [last] = JSON.parse(await succeeds(site.start('history --json'))).runs;
    expect(last).toMatchObject({
      command: 'apply --plan first.plan',
      outcome: 'succeeded',
      commit: (await git`git rev-parse HEAD`).stdout,
    });
    expect(last.changes).toContainEqual({ target: 'consul', action: 'create', kind: 'toggle', name: 'toggles/first' });
  });

  test('remove --dry-run shows its changes, and makes none', async () => {
    const before = site.state;
    expect(await site.run('remove node3 --dry-run')).toMatch(/remove broker node3[^]*Would make \d+ changes/);
    expect([site.state, (await site.raftPeers('consul')).names]).toEqual([before, NAMES]);
  });

  test('a file outlasts rotate tokens, and one that has expired says so', async () => {
    const fresh = await new Guest(site, 'pipeline').issue();
    await site.run('rotate tokens --yes');
    for (const guest of [fresh, guests.support!]) await guest.run('status');
    await expect
      .poll(async () => (await guests.visitor!.start(['status'])).stderr, { timeout: 60_000 })
      .toMatch(/^The access file of visitor expired at .*\nAsk for a new one/);
    expect(await site.run('access list')).toMatch(/pipeline +deployer in default +2 [^]*visitor +viewer +0 +-/);
  });

  test('a lesser role ends the logins in use, and the file goes on with that role', async () => {
    await configure({ ...ACCESS, visitor: { role: 'admin' } });
    await site.run('apply access --yes');
    const guest = (guests.demoted = await new Guest(site, 'visitor').issue());
    await guest.logIn();
    await configure({ ...ACCESS, visitor: { role: 'viewer' } });
    await site.run('apply access --yes');
    const mighty = TABLE.filter(([what]) => /^list|brokers' secrets|a variable/.test(what!)).map(
      ([, command]) => command,
    );
    for (const command of mighty) expect(await mayDo('demoted', command), command).toBe(false);
    await guest.run('status');
  });

  test('revoking, and taking a name out, ends all that it was given', async () => {
    const hoarded = await succeeds(
      guests.oncall!.sh('vault read -field=token identity/oidc/token/warrenctl-access-oncall'),
    );
    await site.run('access revoke oncall');
    await site.run('plan access --check');
    const { pipeline: _, ...others } = ACCESS;
    await configure({ ...others, visitor: { role: 'viewer' } });
    expect(await site.run('apply access --yes')).toContain('revoke access of pipeline');

    for (const name of ['oncall', 'pipeline']) {
      for (const [what, command, allowed] of TABLE)
        if (allowed!.includes(name)) expect(await mayDo(name, command), `${name}: ${what}`).toBe(false);
      expect(await guests[name]!.run('status', 1)).toMatch(
        new RegExp(`^The access file of ${name} has been revoked.\nAsk for a new one`),
      );
    }
    expect(await mayDo('oncall', `nomad login -method=warrenctl-access-oncall -login-token=${hoarded}`)).toBe(false);
    await (await new Guest(site, 'oncall').issue()).run('status');
  });

  test('verify finds a role that was widened by hand', async () => {
    await site.on(
      'node1',
      `echo 'namespace "*" { policy = "write" }' | nomad acl policy apply warrenctl-access-support -`,
    );
    expect(await site.run('verify access', 1)).toContain('changed in Nomad policy warrenctl-access-support');
    await site.run('apply access --yes');
  });

  test('the tunnel moves when its host dies, and the history outlasts that host', async () => {
    const { support } = guests;
    const { username, password } = support!.opening('rabbitmq');
    const asks = {
      consul: ['/v1/catalog/nodes', '-H', `X-Consul-Token: ${support!.opening('consul').token}`],
      vault: ['/v1/auth/token/lookup-self', '-H', `X-Vault-Token: ${support!.opening('vault').token}`],
      nomad: ['/v1/nodes', '-H', `X-Nomad-Token: ${support!.opening('nomad').token}`],
      rabbitmq: ['/api/whoami', '-u', `${username}:${password}`],
    };
    const answers = () =>
      Promise.all(
        Object.entries(asks).map(async ([name, [path, ...more]]) =>
          (await curl(support!.opening(name).address + path, ...more)).slice(-3),
        ),
      );
    const [, used] = /ESTAB.* (\S+):15671/.exec(
      await succeeds(lab().exec('sh', ['-c', `ss -Htnp | grep pid=${support!.processId},`])),
    )!;
    const dead = lab().hosts.find(({ address }) => address === used)!;
    dead.crash();
    await expect.poll(answers, { timeout: 90_000 }).toEqual(['200', '200', '200', '200']);
    expect(await support!.leave()).toEqual({
      exitCode: 0,
      stderr: expect.stringContaining(`RabbitMQ on ${dead.name} does not serve`),
    });
    expect(await support!.run('status', 1)).toMatch(new RegExp(`${dead.name} +unreachable`));
    expect(await site.run('history')).toMatch(/access revoke oncall .*succeeded[^]*rotate tokens/);
  });
});
