// Somebody who may run jobs beside the brokers on node1, and do nothing else.
import { onTestFinished } from 'vitest';
import { labSections } from '../../lab/stack.ts';
import type { Site } from './site.ts';

export const SOON = { timeout: 90_000, interval: 1000 };
export const withService = (name) => `network {\n port "p" {}\n }\n service {\n name = "${name}"\n port = "p"\n }`;

export async function neighbourOf(site: Site) {
  const { image } = (await labSections()).rabbitmq;
  const on = (script) => site.on('node1', script);
  await on(`echo 'namespace "*" { policy = "write" }' | nomad acl policy apply neighbour -
    nomad acl token create -policy neighbour | sed -n 's/^Secret ID *= //p' >/root/neighbour`);
  return {
    /** Runs a job for the length of the test, and gives what Nomad said. */
    submit(name, { namespace = 'default', group = '', task = '', config = '' } = {}) {
      onTestFinished(() => on(`nomad job stop -namespace ${namespace} -detach -purge ${name} || :`).then(() => {}));
      const job = `job "${name}" {\n namespace = "${namespace}"\n group "g" {\n ${group}\n task "t" {\n driver = "docker"\n ${task}
        config {\n image = "${image}"\n args = ["sleep", "600"]\n ${config}\n }\n kill_timeout = "1s"\n }\n }\n }`;
      return on(`export NOMAD_TOKEN=$(cat /root/neighbour); nomad job run -detach - 2>&1 <<'JOB' || :\n${job}\nJOB`);
    },
    events: (name, namespace = 'default') =>
      on(`nomad operator api '/v1/job/${name}/allocations?namespace=${namespace}'`),
    /** How many instances of a service Consul has. */
    entries: async (name) => JSON.parse(await on(`consul watch -type=service -service=${name}`)).length,
  };
}
