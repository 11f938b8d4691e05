import { manages } from '../../config/rule.ts';
import { type Removal, removalStep } from '../../engine/lifecycle/parts.ts';
import { Unavailable } from '../../errors.ts';
import { Consul } from '../../programs/consul/client.ts';
import { forgetAgent } from './acl.ts';
import { consulOf } from './client.ts';

/** Takes a stopped agent out of the gossip pool, and then out of the catalog. */
async function dropAgent(consul: Consul, name: string): Promise<void> {
  if (!(await consul.members()).some((member) => member.name === name)) return consul.deregister(name);
  await consul.forceLeave(name, { prunes: true });
  throw new Unavailable('Gossip still lists it.');
}

export const consulRemoval: Removal = {
  async heldForOthers(run) {
    const keys = await consulOf(run).keys('', '/');
    // The brokers keep their start-up lock under their own name.
    return keys.filter((key) => !['toggles/', 'rabbitmq/', 'warrenctl/'].includes(key)).map((key) => `the key ${key}`);
  },
  async requireDead(run, name, why) {
    if (!manages(run.config, 'consul')) return;
    async function look(): Promise<void> {
      if ((await consulOf(run).members()).some((member) => member.name === name && member.status === 'alive'))
        throw new Unavailable('Gossip still hears from it.');
    }
    const cure = `${why} Its agents cannot be stopped, and would join again. Fix that or power the host off, then run again.`;
    await run.waitFor(`Consul to see ${name} as dead`, look, { limit: 'brief', cure });
  },
  async steps(run, name) {
    if (!manages(run.config, 'consul')) return {};
    const drop = (): Promise<void> => run.waitFor(`Consul to forget ${name}`, () => dropAgent(consulOf(run), name));
    return { afterStop: [removalStep('consul', 'remove', 'Consul node', name, drop)] };
  },
  forget: (run, name) => forgetAgent(run, `agent-${name}`, `consul/${name}`),
};
