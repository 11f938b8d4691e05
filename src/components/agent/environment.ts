import type { Agent } from '../../config/components.ts';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { clusterId } from '../../engine/identity.ts';
import type { Environment } from '../../engine/lifecycle/parts.ts';
import { Run } from '../../engine/run.ts';
import { Failure, Unavailable } from '../../errors.ts';
import { hostAndPort } from '../../net/address.ts';
import { cachePath } from '../../releases/cache.ts';
import { writePrivateFile } from '../../state/private-file.ts';
import { bootstrapCa, trustedCas } from './certificates.ts';

/** What Consul and Nomad list the exported tokens as. */
export const OPERATOR_TOKEN = 'warrenctl env';

/** A working day and a bit. What is exported stops working after it. */
export const OPERATOR_SECONDS = 12 * 3600;

/** The variables that tell each program's stock command where it is, and who asks. */
export const STOCK = {
  consul: { address: 'CONSUL_HTTP_ADDR', token: 'CONSUL_HTTP_TOKEN' },
  vault: { address: 'VAULT_ADDR', token: 'VAULT_TOKEN' },
  nomad: { address: 'NOMAD_ADDR', token: 'NOMAD_TOKEN' },
};

type TlsFiles = Record<'CACERT' | 'CLIENT_CERT' | 'CLIENT_KEY', string>;

/** The stock commands read certificates from files. They go outside the state folder, which may be shared. */
export async function writeTlsFiles(
  folder: string,
  { ca, cert, key }: Record<'ca' | 'cert' | 'key', string>,
): Promise<TlsFiles> {
  await mkdir(folder, { recursive: true, mode: 0o700 });
  async function write(name: string, content: string): Promise<string> {
    await writePrivateFile(join(folder, name), content);
    return join(folder, name);
  }
  return {
    CACERT: await write('ca.pem', ca),
    CLIENT_CERT: await write('cert.pem', cert),
    CLIENT_KEY: await write('key.pem', key),
  };
}

/** The variables for one server. `issue` gives a token, which a program that is down does not. */
export async function stockVariables(
  name: Agent,
  server: string,
  files: TlsFiles,
  issue: () => Promise<string>,
): Promise<Environment> {
  const { address, token } = STOCK[name];
  const variables = { [address]: `https://${server}` };
  for (const [suffix, path] of Object.entries(files)) {
    if (name !== 'vault' || suffix === 'CACERT') variables[`${name.toUpperCase()}_${suffix}`] = path;
  }
  try {
    return { variables: { ...variables, [token]: await issue() }, problems: [] };
  } catch (error) {
    if (!(error instanceof Unavailable)) throw error;
    return { variables, problems: [`${token} is left out. ${error.message}`] };
  }
}

async function operatorFiles(run: Run): Promise<TlsFiles> {
  const { issueCertificate } = await import('../../crypto/x509.ts');
  const { certificate, key } = await issueCertificate(await bootstrapCa(run), ['operator.warrenctl'], OPERATOR_SECONDS);
  return writeTlsFiles(cachePath('env', clusterId(run.state)), { ca: await trustedCas(run), cert: certificate, key });
}

/** The variables that point a stock command at the first server that answers. `issue` gives a token that expires. */
export async function agentEnvironment(
  run: Run,
  { name, port }: { name: Agent; port: number },
  issue: (seconds: number) => Promise<string>,
): Promise<Environment> {
  const { config, state, stack } = run;
  const external = config[name]?.external;
  if (external) return { variables: { [STOCK[name].address]: external.address }, problems: [] };
  if (!state.exists) throw new Failure(`There are no keys in ${state.folder} yet.`, 'Run `warrenctl apply`.');
  const server = stack.hosts.find(({ roles }) => roles.includes('server'));
  if (!server) throw [...run.unreachable.values()][0] ?? new Failure('None of these hosts is a server.');
  const files = await run.once(operatorFiles, () => operatorFiles(run));
  return stockVariables(name, hostAndPort(server.address, port), files, () => issue(OPERATOR_SECONDS));
}
