import type { Config } from '../../config/types.ts';
import type { Run } from '../../engine/run.ts';
import { Unavailable } from '../../errors.ts';
import type { ApiSource } from '../../programs/hashicorp/agent.ts';
import { Nomad, NOMAD_CAUGHT_UP, NOMAD_TOKEN_HEADER } from '../../programs/nomad/client.ts';
import { NOMAD_SAYS } from '../../programs/nomad/messages.ts';
import { withLiveVersion } from '../agent/live-version.ts';
import { agentProgram } from '../agent/program.ts';
import { jobNamespace, NOMAD } from './names.ts';

/** The version that Nomad runs, unless the file names one. An external Nomad's version and region are its own to tell. */
export async function discoverNomad(run: Run): Promise<Partial<Config>> {
  const { nomad } = run.config;
  if (!nomad) return {};
  if (!nomad.external)
    return { nomad: await run.once('Nomad version', () => withLiveVersion(run, 'nomad', nomad, NOMAD.binary)) };
  const { version, config } = await run.once('Nomad itself', () => nomadOf(run).self());
  const namespace = nomad.namespace ?? (process.env['NOMAD_NAMESPACE'] || undefined);
  return { nomad: { ...nomad, version, region: config.Region, namespace } };
}

export function nomadThrough({ config }: Run, api: ApiSource): Nomad {
  return new Nomad(api, { region: config.nomad?.region ?? 'global', namespace: jobNamespace(config) });
}

export const nomadCluster = agentProgram({
  name: 'nomad',
  program: 'Nomad',
  port: NOMAD.port,
  tokenHeader: NOMAD_TOKEN_HEADER,
  options: { notReady: NOMAD_SAYS.notReady, whenCaughtUp: NOMAD_CAUGHT_UP },
  externalOptions({ config, stack }) {
    const policy = stack.render('nomad/policy-warrenctl.hcl.hbs', {
      namespace: config.nomad?.namespace ?? process.env['NOMAD_NAMESPACE'] ?? 'default',
      volume: config.rabbitmq?.volume ?? 'rabbitmq',
    });
    return {
      headers: { [NOMAD_TOKEN_HEADER]: process.env['NOMAD_TOKEN'] },
      whenForbidden: `NOMAD_TOKEN must be valid, and needs this policy:\n\n${policy}`,
    };
  },
  client: nomadThrough,
});

/** Its calls are in the namespace of the brokers' job. */
export const nomadOf = nomadCluster.of;
export const nomadOn = nomadCluster.on;

/** For a wait: throws while one of these allocations still runs, or is about to. */
export function requireEnded(allocations: { ID: string; ClientStatus: string }[]): void {
  const left = allocations.find(({ ClientStatus }) => ClientStatus === 'running' || ClientStatus === 'pending');
  if (left) throw new Unavailable(`The allocation ${left.ID} is ${left.ClientStatus}.`);
}

export function isOwnJob(job: { Meta?: Record<string, string> | null } | null | undefined): boolean {
  return job?.Meta?.['managed_by'] === 'warrenctl';
}
