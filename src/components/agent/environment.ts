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
const SECONDS = 12 * 3600;

/** The stock commands read certificates from files. They go outside the state folder, which may be shared. */
async function writeTlsFiles(run: Run): Promise<Record<string, string>> {
  const { issueCertificate } = await import('../../crypto/x509.ts');
  const ca = await bootstrapCa(run);
  const own = await issueCertificate(ca, ['operator.warrenctl'], SECONDS);
  const folder = cachePath('env', clusterId(run.state));
  await mkdir(folder, { recursive: true, mode: 0o700 });
  const files = {
    CACERT: ['ca.pem', await trustedCas(run)],
    CLIENT_CERT: ['cert.pem', own.certificate],
    CLIENT_KEY: ['key.pem', own.key],
  } as const;
  for (const [name, content] of Object.values(files)) await writePrivateFile(join(folder, name), content);
  return Object.fromEntries(Object.entries(files).map(([suffix, [name]]) => [suffix, join(folder, name)]));
}

/** How a program's stock command is told where it is, and who asks. */
interface Stock {
  name: 'consul' | 'vault' | 'nomad';
  address: string;
  token: string;
  port: number;
  showsCertificate: boolean;
  /** A token for an operator, which expires. */
  issue(run: Run, seconds: number): Promise<string>;
}

/** The variables that point a stock command at the first server that answers. */
export async function agentEnvironment(run: Run, stock: Stock): Promise<Environment> {
  const { config, state, stack } = run;
  const external = config[stock.name]?.external;
  if (external) return { variables: { [stock.address]: external.address }, problems: [] };
  if (!state.exists) throw new Failure(`There are no keys in ${state.folder} yet.`, 'Run `warrenctl apply`.');
  const server = stack.hosts.find(({ roles }) => roles.includes('server'));
  if (!server) throw [...run.unreachable.values()][0] ?? new Failure('None of these hosts is a server.');

  const variables = { [stock.address]: `https://${hostAndPort(server.address, stock.port)}` };
  for (const [suffix, path] of Object.entries(await run.once('env files', () => writeTlsFiles(run)))) {
    if (stock.showsCertificate || suffix === 'CACERT') variables[`${stock.name.toUpperCase()}_${suffix}`] = path;
  }
  try {
    return { variables: { ...variables, [stock.token]: await stock.issue(run, SECONDS) }, problems: [] };
  } catch (error) {
    if (!(error instanceof Unavailable)) throw error;
    return { variables, problems: [`${stock.token} is left out. ${error.message}`] };
  }
}
