// Takes four bare lab hosts to a verified stack and a running application, with the real CLI: npm run demo [-- --keep]
import { parseArgs } from 'node:util';
import { reportFailure } from '../src/cli/failure.ts';
import { Failure } from '../src/errors.ts';
import { type Lab, startLab } from './lab.ts';
import { labPrograms } from './programs.ts';
import { operatorOf, runShop, runWeb, shopSection, webSections } from './shop.ts';
import { DEMO_HOSTS, DEMO_ROLES, demoSections, writeConfig } from './stack.ts';

const say = (text: string): void => console.error(text);

async function warrenctl(lab: Lab, ...args: string[]): Promise<void> {
  say(`\n$ warrenctl ${args.join(' ')}`);
  const { exitCode } = await lab.warrenctl(args, { stdio: 'inherit' });
  if (exitCode !== 0) throw new Failure(`warrenctl ${args[0]} failed.`, 'Run with `-- --keep` to look around the lab.');
}

async function demo(keep: boolean): Promise<void> {
  const start = Date.now();
  const { consul, vault, nomad, rabbitmq } = await labPrograms(say);
  say(
    `Consul ${consul.version}, ${vault.distribution} ${vault.version}, Nomad ${nomad.version}, RabbitMQ ${rabbitmq.version}`,
  );
  const lab = await startLab({ hosts: DEMO_HOSTS, log: say });
  try {
    const sections = await demoSections();
    sections['rabbitmq'] = { ...sections['rabbitmq'], ...shopSection() };
    await writeConfig(lab, DEMO_ROLES, { ...sections, ...webSections(DEMO_ROLES) });
    await warrenctl(lab, 'apply', '--yes');
    await warrenctl(lab, 'verify');
    await warrenctl(lab, 'status');
    say('\nRunning examples/shop: two jobs in bridge mode, with logins from Vault. This is the log of billing:');
    const workers = Object.keys(DEMO_ROLES).filter((name) => DEMO_ROLES[name]?.includes('worker'));
    say(await runShop(lab, workers, say));
    say('\nIts web service has a secret, a toggle, a certificate and a volume. This is an order through it:');
    say((await runWeb(lab, await operatorOf(lab))).order);
    await warrenctl(lab, 'queues');
    say(`\nDone in ${Math.round((Date.now() - start) / 1000)} s.`);
  } finally {
    if (keep) say(`\n${lab.keep()}`);
    else await lab.close();
  }
}

try {
  await demo(parseArgs({ options: { keep: { type: 'boolean' } } }).values.keep ?? false);
} catch (error) {
  process.exitCode = reportFailure(error, false);
}
