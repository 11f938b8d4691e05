import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { bootstrapCa } from '../components/agent/certificates.ts';
import { consulApi } from '../components/consul/client.ts';
import { CONSUL } from '../components/consul/names.ts';
import { nomadOperatorToken } from '../components/nomad/client.ts';
import { jobNamespace, NOMAD } from '../components/nomad/names.ts';
import { vaultOperatorToken } from '../components/vault/login.ts';
import { VAULT } from '../components/vault/names.ts';
import { clusterId } from '../engine/guards.ts';
import type { Run } from '../engine/run.ts';
import { Failure, Unavailable } from '../errors.ts';
import { hostAndPort } from '../net/address.ts';
import { cachePath } from '../releases/cache.ts';
import { writePrivateFile } from '../state/private-file.ts';
import type { Project } from './project.ts';
import { type Scope, withRun } from './session.ts';

/** A working day and a bit. What is exported stops working after it. */
const SECONDS = 12 * 3600;

export interface Environment {
  variables: Record<string, string>;
  /** Why a token is missing, such as a sealed Vault. */
  problems: string[];
}

async function consulOperatorToken(run: Run): Promise<string> {
  const body = {
    Description: 'warrenctl env',
    Policies: [{ Name: 'global-management' }],
    ExpirationTTL: `${SECONDS}s`,
  };
  return (await (await consulApi(run)).call<{ SecretID: string }>('PUT', '/v1/acl/token', body)).SecretID;
}

const PROGRAMS = [
  {
    name: 'consul',
    address: 'CONSUL_HTTP_ADDR',
    token: 'CONSUL_HTTP_TOKEN',
    port: CONSUL.httpsPort,
    issue: consulOperatorToken,
  },
  { name: 'vault', address: 'VAULT_ADDR', token: 'VAULT_TOKEN', port: VAULT.port, issue: vaultOperatorToken },
  { name: 'nomad', address: 'NOMAD_ADDR', token: 'NOMAD_TOKEN', port: NOMAD.port, issue: nomadOperatorToken },
] as const;

/** The stock commands read certificates from files. They go outside the state folder, which may be shared. */
async function writeTlsFiles(run: Run): Promise<Record<string, string>> {
  const { issueCertificate } = await import('../x509.ts');
  const ca = await bootstrapCa(run);
  const own = await issueCertificate(ca, ['operator.warrenctl'], SECONDS);
  const folder = cachePath('env', clusterId(run.state));
  await mkdir(folder, { recursive: true, mode: 0o700 });
  const files = {
    CACERT: ['ca.pem', ca.certificate],
    CLIENT_CERT: ['cert.pem', own.certificate],
    CLIENT_KEY: ['key.pem', own.key],
  } as const;
  for (const [name, content] of Object.values(files)) await writePrivateFile(join(folder, name), content);
  return Object.fromEntries(Object.entries(files).map(([suffix, [name]]) => [suffix, join(folder, name)]));
}

/** The variables that point the stock consul, vault (or bao) and nomad commands at the first server that answers. */
export function environment(project: Project, scope: Scope = {}): Promise<Environment> {
  return withRun(project, scope, { lenient: true }, async (run, components) => {
    const { config, state, stack } = run;
    const variables: Record<string, string> = {};
    const problems: string[] = [];
    for (const program of PROGRAMS.filter(({ name }) => components.some((component) => component.name === name))) {
      const external = config[program.name]?.external;
      if (external) {
        variables[program.address] = external.address;
        continue;
      }
      if (!state.exists) throw new Failure(`There are no keys in ${state.folder} yet.`, 'Run `warrenctl apply`.');
      const server = stack.hosts.find(({ roles }) => roles.includes('server'));
      if (!server) throw [...run.unreachable.values()][0] ?? new Failure('None of these hosts is a server.');
      variables[program.address] = `https://${hostAndPort(server.address, program.port)}`;
      for (const [suffix, path] of Object.entries(await run.once('env files', () => writeTlsFiles(run)))) {
        // Vault asks for no certificate.
        if (program.name !== 'vault' || suffix === 'CACERT')
          variables[`${program.name.toUpperCase()}_${suffix}`] = path;
      }
      try {
        variables[program.token] = await program.issue(run, SECONDS);
      } catch (error) {
        if (!(error instanceof Unavailable)) throw error;
        problems.push(`${program.token} is left out. ${error.message}`);
      }
    }
    if (variables['NOMAD_ADDR'] && jobNamespace(config) !== 'default')
      variables['NOMAD_NAMESPACE'] = jobNamespace(config);
    return { variables, problems };
  });
}
