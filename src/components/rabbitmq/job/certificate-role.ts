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

const rolePath = ({ config }: Stack): string => `${pkiOf(config).mount}/roles/${BROKER_ROLE}`;

function roleWith(stack: Stack, names: string[]): ApiResource {
  const { config } = stack;
  const { intermediate_ttl } = pkiOf(config);
  const ttl = config.rabbitmq?.certificate_ttl ?? Math.min(DEFAULT_TTL, intermediate_ttl);
  return vaultRole(rolePath(stack), {
    allowed_domains: names,
    allow_glob_domains: true,
    allow_bare_domains: true,
    allow_subdomains: false,
    allow_wildcard_certificates: false,
    allow_any_name: false,
    allow_localhost: false,
    allow_ip_sans: true,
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

/** The names that every broker of a job asks for. */
function namesIn(job: Job | undefined): string[] {
  const templates = job?.TaskGroups[0]?.Tasks[0]?.Templates?.map(({ EmbeddedTmpl }) => EmbeddedTmpl).join('') ?? '';
  return (/"alt_names=([^"]+)"/.exec(templates)?.[1]?.split(',') ?? []).filter((name) => !name.includes('%s'));
}

/** Those of the job that runs, and of the one that a failed change would put back. Undefined where Nomad cannot tell. */
async function namesInUse(run: Run): Promise<string[] | undefined> {
  // Beside an external Nomad, no state notes that the brokers run.
  if (!run.config.rabbitmq && !run.config.nomad?.external) return [];
  const jobs = await ifAvailable(unlessRefused(Promise.all([readJob(run), stableJob(run)]), 403));
  return jobs && (jobs[0]?.Stop ? [] : jobs.flatMap(namesIn));
}

/** The role that the brokers' certificates come from. It drops no name that a broker would ask for at its next start. */
export function brokerRole(stack: Stack): ApiResource {
  const { config, workers } = stack;
  // Which clients an external Nomad has is not known offline.
  const hosts = config.nomad?.external ? (config.rabbitmq?.hosts ?? ['*']) : workers.map(({ name }) => name);
  const own = hosts.flatMap((host) => [nodeName(config, host), `${host}.${pkiOf(config).domain}`]);
  const names = [...sharedNames(config), ...own];
  const exact = roleWith(stack, names);
  return {
    ...exact,
    async observe(run) {
      const pending = await exact.observe(run);
      if (pending?.action !== 'update') return pending;
      const present = async (): Promise<string[]> =>
        (await (await vaultApi(run)).read<{ allowed_domains: string[] }>(rolePath(stack)))?.allowed_domains ?? [];
      const kept = (await namesInUse(run)) ?? (await present());
      return roleWith(stack, [...new Set([...names, ...kept])]).observe(run);
    },
  };
}
