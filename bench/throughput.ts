// A broker as deployed, and beside it a bare one of the same image, with the same certificate and limits.
import { join } from 'node:path';
import { labSections, writeConfig } from '../lab/stack.ts';
import { on, withLab } from './hosts.ts';
import { type Contender, race, type Rounds, succeeded } from './measure.ts';
import { BY_CERTIFICATE } from './sizes.ts';
import { table, targetTable } from './tables.ts';

const BARE_PORT = 5771;
const START_BARE = `deployed=$(docker ps -q --filter name=^rabbitmq-)
  mkdir /bare
  for file in /local/ca.pem /secrets/broker.pem; do docker exec "$deployed" cat "$file" >"/bare/\${file##*/}"; done
  echo '[rabbitmq_auth_mechanism_ssl].' >/bare/plugins
  docker exec "$deployed" grep -E '^(ssl_|auth_mech|total_memory|vm_memory|listeners.tcp)' /local/rabbitmq.conf |
    sed '/crl_check/d; s,/local/\\|/secrets/,/bare/,' >/bare/rabbitmq.conf
  printf 'listeners.ssl.default = ${BARE_PORT}\\ndefault_user = app-bench\\n' >>/bare/rabbitmq.conf
  docker run --detach --network host --volume /bare:/bare --env RABBITMQ_CONFIG_FILE=/bare/rabbitmq.conf \\
    --env RABBITMQ_ENABLED_PLUGINS_FILE=/bare/plugins --env RABBITMQ_NODENAME=bare@localhost \\
    --env RABBITMQ_DIST_PORT=25772 --env ERL_EPMD_PORT=4469 \\
    $(docker inspect -f '--memory {{.HostConfig.Memory}} --cpu-shares {{.HostConfig.CPUShares}} {{.Image}}' "$deployed")
  timeout 120 sh -c 'until ss -Hltn | grep -q :${BARE_PORT}; do sleep 0.2; done'`;

export async function throughput({ rounds }: Rounds): Promise<string[]> {
  const sections = await labSections();
  return withLab(['node1'], { root: 'debian-13', stocked: true, docker: true }, async (lab) => {
    const rabbitmq = { ...sections['rabbitmq'], nodes: 1, applications: BY_CERTIFICATE };
    await writeConfig(lab, { node1: ['server', 'worker'] }, { ...sections, rabbitmq });
    for (const line of ['apply --yes', 'credentials bench']) succeeded(line, await lab.warrenctl(line.split(' ')));
    const host = lab.host('node1');
    await on(host, START_BARE);

    async function perSecond(kind: string): Promise<[deployed: number, bare: number]> {
      const args = ['--import', 'tsx', 'load.ts', kind, join(lab.directory, 'credentials/bench'), host.address];
      const against = (port: number): Contender => ({
        name: `${kind} on port ${port}`,
        run: () => lab.exec(process.execPath, [...args, String(port)], { cwd: import.meta.dirname }),
        timesItself: true,
      });
      const { deployed, bare } = await race(rounds, { deployed: against(5671), bare: against(BARE_PORT) });
      return [1 / deployed.median, 1 / bare.median];
    }
    const rates = Object.entries({
      'Confirmed messages': await perSecond('messages'),
      'New TLS connections': await perSecond('connections'),
    });
    return [
      table(
        [`Each second, median of ${rounds}`, 'As deployed', 'Bare'],
        rates.map(([what, both]) => [what, ...both.map((rate) => Math.round(rate).toLocaleString('en'))]),
      ),
      targetTable(
        rates.map(([what, [deployed, bare]]) => ({
          what: `${what}: deployed over bare`,
          value: deployed / bare,
          least: 0.9,
        })),
      ),
    ];
  });
}
