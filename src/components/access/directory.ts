import * as z from 'zod';
import { Run } from '../../engine/run.ts';
import { consulDomain } from '../consul/names.ts';
import { rootCertificate } from '../pki/chain.ts';
import { brokerHosts } from '../rabbitmq/requirements.ts';
import type { Person } from './section.ts';
// What someone without the configuration needs to know of the cluster. It is in Vault, so a file follows new hosts.

export const directorySchema = z.object({
  cluster: z.string(),
  role: z.string(),
  namespaces: z.array(z.string()),
  /** Consul's. */
  domain: z.string(),
  region: z.string(),
  hosts: z.array(
    z.object({
      name: z.string(),
      address: z.string(),
      roles: z.array(z.enum(['server', 'worker'])),
      /** What the configuration has SSH connect to. */
      ssh: z.object({ address: z.string(), port: z.number().optional() }),
    }),
  ),
  brokers: z.array(z.string()),
  /** The root CA of the brokers' certificates, as PEM. */
  brokersCa: z.string(),
});

export type Directory = z.output<typeof directorySchema>;

export async function directoryFor(
  run: Run,
  { role, namespaces }: Pick<Person, 'role' | 'namespaces'>,
): Promise<Directory> {
  const { config, members } = run.stack;
  const [brokers, brokersCa] = config.rabbitmq ? await Promise.all([brokerHosts(run), rootCertificate(run)]) : [[], ''];
  const hosts = members.map(({ name, address, roles }) => {
    const own = config.hosts[name];
    return { name, address, roles, ssh: { address: own?.address ?? name, port: own?.ssh.port ?? config.ssh.port } };
  });
  const region = config.nomad?.region ?? 'global';
  return { cluster: config.name, role, namespaces, domain: consulDomain(config), region, hosts, brokers, brokersCa };
}
