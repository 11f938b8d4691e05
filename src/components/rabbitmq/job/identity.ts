import type { Config } from '../../../config/types.ts';
import { type Identity, requireIdentity, UNSET } from '../../../engine/identity.ts';
import { Run } from '../../../engine/run.ts';
import { unlessRefused } from '../../../net/api.ts';
import { ownSettings } from '../../agent/identity.ts';
import { consulDomain } from '../../consul/names.ts';
import { isOwnJob, nomadOf } from '../../nomad/client.ts';
import { jobNamespace } from '../../nomad/names.ts';
import { pkiOf } from '../../pki/names.ts';
import { JOB, secretsMountIn } from '../names.ts';
import type { Job } from './read.ts';

/** What says where the brokers' data is, and under which names. */
export function brokerIdentity(config: Config): Identity {
  const volume = config.rabbitmq?.volume ?? UNSET;
  return {
    'nomad.namespace': jobNamespace(config),
    'rabbitmq.volume': volume,
    ...ownSettings('nomad', config.nomad?.config, [['client', 'host_volume', volume, 'path']]),
    // Under another name in Consul, a new broker would find no peers.
    ...ownSettings('rabbitmq', config.rabbitmq?.config, ['raft.data_dir', 'cluster_formation.consul.svc']),
  };
}

/** The same and more, as a job in Nomad has it. That holds also where there is no state. */
function identityIn({ TaskGroups: [group] }: Job): Identity {
  const [task] = group?.Tasks ?? [];
  const templates = task?.Templates?.map(({ EmbeddedTmpl }) => EmbeddedTmpl).join('') ?? '';
  const found = {
    'rabbitmq.volume': group?.Volumes?.['data']?.Source,
    'consul.domain': /\.node\.([\w.-]+)$/.exec(task?.Env?.['RABBITMQ_NODENAME'] ?? '')?.[1],
    'pki.kv_mount': secretsMountIn(templates),
  };
  return Object.fromEntries(Object.entries(found).flatMap(([key, value]) => (value ? [[key, value]] : [])));
}

/** The namespace in which warrenctl's brokers run, where that is not the configuration's. */
async function namespaceElsewhere(run: Run): Promise<string | undefined> {
  const nomad = nomadOf(run);
  const all = (await unlessRefused(nomad.in('*').jobs(JOB), 403)) ?? [];
  for (const { Namespace } of all.filter(({ ID, Stop }) => ID === JOB && !Stop))
    if (isOwnJob(await unlessRefused(nomad.in(Namespace).job(JOB), 403))) return Namespace;
  return undefined;
}

/** Refuses a configuration under which the running brokers would not find their data, or a second job would be made. */
export async function requireSameBrokers(run: Run, job: Job | undefined): Promise<void> {
  const { config } = run;
  const wanted = {
    ...brokerIdentity(config),
    'consul.domain': consulDomain(config),
    'pki.kv_mount': pkiOf(config).kv_mount,
  };
  if (job) return job.Stop ? undefined : requireIdentity(identityIn(job), wanted);
  const namespace = await namespaceElsewhere(run);
  if (namespace) requireIdentity({ 'nomad.namespace': namespace }, wanted);
}
