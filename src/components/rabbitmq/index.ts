import type { Component } from '../../engine/component.ts';
import type { ApiResource } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import type { Stack } from '../../engine/stack.ts';
import { Unavailable } from '../../errors.ts';
import { consulPolicy, consulToken } from '../consul/acl.ts';
import { discoverNomad } from '../nomad/client.ts';
import { usesWorkloadIdentity } from '../nomad/names.ts';
import { otherJobCheck } from '../nomad/other-job-check.ts';
import { jobRole } from '../nomad/workload-identity.ts';
import { BROKER_POLICY, pkiOf, SECRETS } from '../pki/names.ts';
import { readSecret } from '../vault/resources.ts';
import { clusterChecks } from './checks-cluster.ts';
import { securityChecks } from './checks-security.ts';
import { jobResource } from './job.ts';
import { JOB, SERVICES } from './names.ts';
import { brokerData } from './removal.ts';
import { rabbitmqStatus } from './status.ts';

async function discoveryToken(run: Run): Promise<string> {
  const token = (await readSecret(run, pkiOf(run.config).kv_mount, SECRETS.consul))?.data['token'];
  if (token) return token;
  throw new Unavailable("The brokers' Consul token is not in Vault.", 'Run `warrenctl apply pki`.');
}

/** What the job logs in to Consul and Vault with. */
export function accessResources(stack: Stack): ApiResource[] {
  return [
    consulPolicy(JOB, stack.render('rabbitmq/consul-policy.hcl.hbs', { peers: SERVICES.peers })),
    consulToken(JOB, { policies: [JOB] }, discoveryToken),
    ...(usesWorkloadIdentity(stack.config) ? [jobRole(stack, JOB, BROKER_POLICY)] : []),
  ];
}

export const rabbitmq: Component = {
  name: 'rabbitmq',
  phases(stack) {
    const section = stack.config.rabbitmq;
    return section
      ? [{ title: 'RabbitMQ', resources: [brokerData, ...accessResources(stack), jobResource(stack, section)] }]
      : [];
  },
  checks: ({ config }) =>
    config.rabbitmq ? [...clusterChecks, otherJobCheck(JOB, BROKER_POLICY), ...securityChecks(config.rabbitmq)] : [],
  discover: discoverNomad,
  status: rabbitmqStatus,
};
