import { manages } from '../../../config/rule.ts';
import type { ApiResource } from '../../../engine/resources.ts';
import { BROKER_DATA } from '../../nomad/names.ts';
import { IMAGE_KEY } from './live-image.ts';
import { readJob } from './read.ts';

/** The folder is Nomad's, and what the brokers wrote in it is theirs. An external Nomad's volumes are left alone. */
export const brokerData: ApiResource = {
  kind: 'broker data',
  name: BROKER_DATA,
  observe: async () => undefined,
  async undo(run, purge) {
    if (!purge || !manages(run.config, 'nomad')) return undefined;
    const holdsData = `grep -qsxF 'data ${BROKER_DATA}' "$records/nomad/ledger" && [ -n "$(ls -A ${BROKER_DATA})" ]`;
    const found = await run.onEach(run.stack.hosts, async ({ name }) =>
      (await (await run.connection(name)).attempt(holdsData)).exitCode === 0 ? [name] : [],
    );
    const hosts = found.flat();
    if (hosts.length === 0) return undefined;
    // Data is never taken from under a broker that could not be stopped.
    await readJob(run);
    const empty = `quietly rm -rf ${BROKER_DATA}/* ${BROKER_DATA}/.[!.]*`;
    return {
      action: 'remove',
      note: `on ${hosts.join(', ')}`,
      async perform() {
        await run.onEach(hosts, async (name) => (await run.connection(name)).run(empty, { seconds: 600 }));
        run.state.delete(IMAGE_KEY);
        await run.state.save();
      },
    };
  },
};
