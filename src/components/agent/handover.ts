import { inParallel } from '../../async.ts';
import type { Run } from '../../engine/run.ts';
import type { Member } from '../../engine/stack.ts';
import { Failure, Unavailable } from '../../errors.ts';
import { AGENT_SAYS } from '../../programs/hashicorp/messages.ts';
import { vaultSays } from '../../programs/vault/messages.ts';

const FOLDER = '/run/warrenctl';

/** The server that still holds an answer that a run did not live to collect. */
export async function uncollected(run: Run, name: string): Promise<Member | undefined> {
  const holds = await inParallel(run.stack.servers, run.stack.servers.length, async (server) => {
    const connection = await run.connection(server.name);
    return (await connection.attempt(`[ -s ${FOLDER}/${name} ]`)).exitCode === 0;
  });
  return run.stack.servers.find((_, index) => holds[index]);
}

/**
 * Runs a command that gives out a key exactly once, such as Vault's initialisation.
 *
 * Asked over the network, the answer would be lost with the connection or with this process. So the command runs on the
 * host, which keeps the answer in memory, for root alone, until `keep` has put it in the state and that is on disk.
 */
export async function handOver(
  run: Run,
  server: Member,
  name: string,
  command: string,
  keep: (answer: string) => void,
): Promise<void> {
  const connection = await run.connection(server.name);
  const file = `${FOLDER}/${name}`;
  const { exitCode, stdout, stderr } = await connection.attempt(
    `umask 077; mkdir -p ${FOLDER}
    if [ ! -s ${file} ]; then
      said=$(${command} 2>&1 >${file}.part) || fail "$said"
      mv ${file}.part ${file}
    fi
    cat ${file}`,
    { seconds: 120 },
  );
  if (exitCode !== 0) {
    const message = `${server.name}: ${stderr.trim()}`;
    const hasRun = AGENT_SAYS.alreadyBootstrapped.test(stderr) || vaultSays('alreadyInitialised', stderr);
    if (!hasRun) throw new Unavailable(message);
    throw new Failure(message, `Its key is not in ${run.state.folder}. Put this cluster's latest state folder there.`);
  }
  keep(stdout);
  await run.state.save();
  await connection.run(`rm -f ${file}`);
}
