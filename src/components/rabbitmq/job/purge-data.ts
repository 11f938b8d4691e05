import { manages } from '../../../config/rule.ts';
import { parseReports } from '../../../engine/batch.ts';
import type { ApiResource } from '../../../engine/resources.ts';
import { sh } from '../../../text/escape.ts';
import { BROKER_DATA, BROKER_NAMES } from '../../nomad/names.ts';
import { readJob } from './read.ts';

/** The folder is Nomad's, and what the brokers wrote in it is theirs. An external Nomad's volumes are left alone. */
export const brokerData: ApiResource = {
  kind: 'broker data',
  name: BROKER_DATA,
  observe: async () => undefined,
  async undo(run, purge) {
    if (!purge || !manages(run.config, 'nomad')) return undefined;
    const names = `own_names=${sh(BROKER_NAMES.join(' '))}`;
    const onHost = (name: string, script: string): Promise<string> =>
      run.sh(name, `${names}\n${script}`, { seconds: 600 });
    const look = `grep -qsxF 'data ${BROKER_DATA}' "$records/nomad/ledger" || exit 0
      each_in ${BROKER_DATA} own echo; report_others ${BROKER_DATA}`;
    const found = await run.onEach(run.stack.hosts, async ({ name }) => ({ name, output: await onHost(name, look) }));
    const hosts = found.filter(({ output }) => output.startsWith('/')).map(({ name }) => name);
    if (hosts.length === 0) return undefined;
    // Data is never taken from under a broker that could not be stopped.
    await readJob(run);
    const kept = found
      .flatMap(({ name, output }) => parseReports(name, output))
      .map(({ target, note }) => `; keeps ${note} on ${target}`);
    return {
      action: 'remove',
      note: `on ${hosts.join(', ')}, with every queue and message${kept.join('')}`,
      irreversible: true,
      perform: () => run.onEach(hosts, (name) => onHost(name, `each_in ${BROKER_DATA} own remove_entry`)),
    };
  },
};
