import { AGENTS } from '../../config/components.ts';
import { manages } from '../../config/rule.ts';
import type { Component } from '../../engine/component.ts';
import { pick } from '../../engine/left-out.ts';
import type { ApiResource } from '../../engine/resources.ts';
import type { Stack } from '../../engine/stack.ts';
import { asDeclared } from '../agent/checks.ts';
import { consulPolicy, consulToken } from '../consul/acl.ts';
import { serviceName } from '../consul/names.ts';
import { discoverNomad, nomadOf } from '../nomad/client.ts';
import { usesWorkloadIdentity } from '../nomad/names.ts';
import { otherJobCheck } from '../nomad/other-job-check.ts';
import { jobRole } from '../nomad/workload-identity.ts';
import { applicationResources } from './access/applications.ts';
import { importedUsers } from './access/imported-users.ts';
import { mqttVirtualHosts, virtualHostResources } from './access/virtual-hosts.ts';
import { applicationChecks } from './checks/applications.ts';
import { clusterChecks, internalsCheck, pluginChecks } from './checks/cluster.ts';
import { securityChecks } from './checks/security.ts';
import { catalogEntries, storedLogin } from './cluster/management.ts';
import { imageObstacles } from './rollout/image-obstacles.ts';
import { earlyImage, withImage } from './rollout/image.ts';
import { brokerIdentity } from './job/identity.ts';
import { brokerData } from './job/purge-data.ts';
import { jobResource } from './rollout/job.ts';
import { aroundJob } from './job/vault-resources.ts';
import { discoveryToken } from './mend/key.ts';
import { brokerMembership } from './recover.ts';
import { replicas, replicasCheck } from './mend/replicas.ts';
import { brokerMembers, brokersBack } from './mend/resource.ts';
import { BROKER_POLICY, JOB, managementAddress, PORTS, SECRETS, SERVICES } from './names.ts';
import { listenersOf } from './plugins.ts';
import { brokerRequirements, diskLimitObstacles } from './requirements.ts';
import { topologyChecks, topologyResource } from './topology/resource.ts';

/** What the job logs in to Consul and Vault with. */
export function accessResources(stack: Stack): ApiResource[] {
  return [
    consulPolicy(JOB, stack.render('rabbitmq/consul-policy.hcl.hbs', { peers: SERVICES.peers })),
    consulToken(JOB, { policies: [JOB] }, discoveryToken),
    ...(usesWorkloadIdentity(stack.config) ? [jobRole(stack, JOB, BROKER_POLICY)] : []),
  ];
}

function summary({ config }: Stack): string[] {
  const [first] = Object.keys(config.rabbitmq?.applications ?? {});
  return [
    `Clients connect to amqps://${serviceName(config, SERVICES.amqps)}:${PORTS.amqps}`,
    ...(config.rabbitmq ? listenersOf(config.rabbitmq) : []).map(
      ({ protocol, service, port }) =>
        `For ${protocol}, they connect with TLS to ${serviceName(config, service)}:${port}`,
    ),
    `Management is at ${managementAddress(config)}, and \`warrenctl credentials\` gives its login.`,
    first
      ? `\`warrenctl credentials ${first}\` writes what that application needs to connect.`
      : 'Next, declare a program under rabbitmq.applications and apply again.',
  ];
}

export const rabbitmq: Component = {
  name: 'rabbitmq',
  livesIn: 'nomad',
  identity: brokerIdentity,
  neededByOthers: ({ rabbitmq: section }) =>
    pick(section, 'hosts', 'nodes', 'memory', 'volume', 'names', 'plugins', 'certificate_ttl', 'registry_login'),
  phases(stack) {
    const section = stack.config.rabbitmq;
    if (!section) return [];
    return [
      { title: "The brokers' image", after: ['nomad: Docker'], resources: [earlyImage(section)] },
      {
        title: 'RabbitMQ',
        obstacles: async (run, changes) => [
          ...(await imageObstacles(run, changes)),
          ...(await diskLimitObstacles(run, changes)),
        ],
        resources: [
          brokerData,
          ...accessResources(stack),
          ...aroundJob(stack, withImage(stack, section, brokerMembers, jobResource(stack, section))),
          brokersBack,
          replicas,
        ],
      },
      {
        title: 'Virtual hosts and applications',
        resources: [
          ...virtualHostResources(section),
          // A topic permission needs its exchange.
          topologyResource(section),
          ...applicationResources(stack, section),
          importedUsers(section),
          ...mqttVirtualHosts(section),
        ],
      },
    ];
  },
  checks({ config }) {
    const section = config.rabbitmq;
    if (!section) return [];
    return [
      ...clusterChecks,
      replicasCheck,
      ...(manages(config, 'nomad') ? [internalsCheck] : []),
      otherJobCheck(JOB, BROKER_POLICY),
      ...securityChecks(section),
      ...pluginChecks(section),
      ...applicationChecks(section),
      ...topologyChecks(section),
      ...(section.import_users
        ? [
            asDeclared('rabbitmq.imported-users', 'rabbitmq', 'the users should be as the definitions file has them', [
              importedUsers(section),
            ]),
          ]
        : []),
    ];
  },
  summary,
  discover: discoverNomad,
  readAhead(run) {
    if (!AGENTS.every((name) => manages(run.config, name))) return [];
    return [
      catalogEntries(run),
      storedLogin(run, SECRETS.admin),
      nomadOf(run).job(JOB),
      nomadOf(run).allocations(JOB),
      nomadOf(run).deployment(JOB),
    ];
  },
  requires: brokerRequirements,
  members: brokerMembership,
};
