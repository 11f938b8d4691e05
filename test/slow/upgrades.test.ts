// Three hosts climb through real releases, under a publisher and the shop's jobs. The tests run in order.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { olderRabbitmq, releaseOf } from '../../lab/programs.ts';
import { logOf, operatorOf, runShop, shopSection } from '../../lab/shop.ts';
import { useCluster } from '../support/damage.ts';
import { NAMES, ORDERS } from '../support/installed.ts';
import { describeLab } from '../support/lab.ts';
import { startPublisher } from '../support/pika.ts';

const SLOWLY = { timeout: 180_000, interval: 2000 };
const release = (program, version) => (program === 'rabbitmq' ? olderRabbitmq(version) : releaseOf(program, version));

describeLab('a cluster on Nomad 1.6.3, Vault 1.19.0 and RabbitMQ 4.0', () => {
  const shop = shopSection();
  const cluster = useCluster({
    sections: { rabbitmq: { ...shop, applications: { ...shop.applications, ...ORDERS } } },
    programs: async () => ({
      nomad: await release('nomad', '1.6.3'),
      vault: await release('vault', '1.19.0'),
      rabbitmq: await release('rabbitmq', '4.0'),
    }),
  });
  const operator = () => operatorOf(cluster.lab, cluster.site.programs);
  let publisher;

  /** Every order that checkout has had confirmed is billed, and new ones go on being placed. */
  async function expectOrdersBilled() {
    const tools = await operator();
    const numbers = async (job) => [...(await logOf(tools, job)).matchAll(/order (\d+)/g)].map(([, each]) => +each);
    await expect.poll(() => numbers('checkout'), SLOWLY).not.toEqual([]);
    const last = (await numbers('checkout')).at(-1) + 2;
    await expect.poll(() => numbers('billing'), SLOWLY).toContain(last);
    const billed = new Set(await numbers('billing'));
    expect((await numbers('checkout')).filter((number) => number <= last && !billed.has(number))).toEqual([]);
  }

  /** What docs/upgrades.md leaves to the user. The jobs' logs start anew with them, and so do the orders' numbers. */
  async function runJobsWithNewBlocks() {
    const tools = await operator();
    for (const job of ['checkout', 'billing']) await tools.nomad(['job', 'stop', '-purge', '-detach', job]);
    const containers = () => Promise.all(NAMES.map((name) => cluster.site.on(name, 'docker ps -q -f ancestor=shop:1')));
    await expect.poll(containers, SLOWLY).toEqual(['', '', '']);
    for (const job of ['billing', 'checkout']) expect(await tools.runJob(job)).toContain(`"rabbitmq-job-${job}"`);
  }

  beforeAll(async () => {
    await runShop(cluster.lab, NAMES, console.log, cluster.site.programs);
    publisher = await startPublisher(cluster.lab, cluster.login, NAMES);
  });
  afterAll(() => publisher?.stop());

  test('writes the job for the Nomad that runs, where the next one is left out of the apply', async () => {
    const { nomad } = cluster.site.programs;
    cluster.site.programs.nomad = await release('nomad', '1.7.7');
    await cluster.configure();
    cluster.site.programs.nomad = nomad;
    await cluster.site.run('plan pki rabbitmq --check');
  });

  const CLIMB = [
    { nomad: '1.7.7' },
    { nomad: '1.9.7', vault: '1.21.4', rabbitmq: '4.2' },
    { nomad: '1.11.3', vault: '2.0.1', rabbitmq: '4.3' },
  ];

  test.for(CLIMB)('goes to %j with one apply, and loses no message', async (step) => {
    const before = { ...cluster.site.programs };
    for (const [program, version] of Object.entries(step))
      cluster.site.programs[program] = await release(program, version);
    const now = (program) => cluster.site.programs[program].version;
    await cluster.configure();
    const plan = await cluster.site.run('plan');
    for (const program of Object.keys(step))
      expect(plan).toContain(`from ${before[program].version} to ${now(program)}`);
    await cluster.site.run('apply --yes');
    await expectOrdersBilled();
    if (step.nomad === '1.7.7') await runJobsWithNewBlocks().then(expectOrdersBilled);

    await cluster.site.run('verify');
    await cluster.site.run('plan --check');
    const { services } = await cluster.ask('status');
    for (const program of Object.keys(step)) {
      const running = services.filter(({ component }) => component === program).map(({ version }) => version);
      expect(running).toEqual(NAMES.map(() => now(program)));
    }
    await publisher.expectNothingLost();
  });
});
