import { ifAvailable } from '../../../async.ts';
import type { ApiResource } from '../../../engine/resources.ts';
import type { Run } from '../../../engine/run.ts';
import type { Stack } from '../../../engine/stack.ts';
import { unlessRefused } from '../../../net/api.ts';
import { nodeName } from '../../consul/names.ts';
import { pkiOf } from '../../pki/names.ts';
import { vaultApi } from '../../vault/client.ts';
import { vaultRole } from '../../vault/resources.ts';
import { BROKER_ROLE, sharedNames } from '../names.ts';
import { type Job, readJob, stableJob } from './read.ts';

const DEFAULT_TTL = 720 * 3600;

/** What brokers ask their certificates for. */
interface Asked {
  names: string[];
  /** Only the job of an earlier release does. */
  addresses: boolean;
}

function roleWith({ config }: Stack, { names, addresses }: Asked): ApiResource {
  const { intermediate_ttl, mount } = pkiOf(config);
  const ttl = config.rabbitmq?.certificate_ttl ?? Math.min(DEFAULT_TTL, intermediate_ttl);
  return vaultRole(`${mount}/roles/${BROKER_ROLE}`, {
    allowed_domains: names,
    allow_glob_domains: true,
    allow_bare_domains: true,
    allow_subdomains: false,
    allow_wildcard_certificates: false,
    allow_any_name: false,
    allow_localhost: false,
    allow_ip_sans: addresses,
    // Brokers are each other's clients.
    server_flag: true,
    client_flag: true,
    key_type: 'ec',
    key_bits: 256,
    ttl,
    max_ttl: ttl,
    // Every restart of a Nomad agent issues anew, and Vault would keep each one for good.
    no_store: true,
  });
}

function askedBy(jobs: (Job | undefined)[]): Asked {
  const templates = jobs
    .flatMap((job) => job?.TaskGroups[0]?.Tasks[0]?.Templates ?? [])
    .map(({ EmbeddedTmpl }) => EmbeddedTmpl)
    .join('');
  const names = [...templates.matchAll(/"alt_names=([^"]+)"/g)].flatMap(([, list = '']) => list.split(','));
  return { names: names.filter((name) => !name.includes('%s')), addresses: templates.includes('"ip_sans=') };
}

/** By the job that runs, and the one that a failed change would put back. Where Nomad cannot tell, all that the role allows. */
async function askedNow(run: Run): Promise<Asked> {
  // Beside an external Nomad, no state notes that the brokers run.
  if (!run.config.rabbitmq && !run.config.nomad?.external) return askedBy([]);
  const jobs = await ifAvailable(unlessRefused(Promise.all([readJob(run), stableJob(run)]), 403));
  if (jobs) return askedBy(jobs[0]?.Stop ? [] : jobs);
  const role = await (await vaultApi(run)).pkiRole(pkiOf(run.config).mount, BROKER_ROLE);
  return { names: role?.allowed_domains ?? [], addresses: role?.allow_ip_sans ?? false };
}

/** The role that the brokers' certificates come from. It drops nothing that a broker would ask for at its next start. */
export function brokerRole(stack: Stack): ApiResource {
  const { config, workers } = stack;
  // Which clients an external Nomad has is not known offline.
  const hosts = config.nomad?.external ? (config.rabbitmq?.hosts ?? ['*']) : workers.map(({ name }) => name);
  const own = hosts.flatMap((host) => [nodeName(config, host), `${host}.${pkiOf(config).domain}`]);
  const names = [...sharedNames(config), ...own];
  const exact = roleWith(stack, { names, addresses: false });
  return {
    ...exact,
    async observe(run) {
      const pending = await exact.observe(run);
      if (pending?.action !== 'update') return pending;
      const kept = await askedNow(run);
      return roleWith(stack, { ...kept, names: [...new Set([...names, ...kept.names])] }).observe(run);
    },
  };
}
