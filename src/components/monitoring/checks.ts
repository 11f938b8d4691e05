import { manages } from '../../config/rule.ts';
import type { Check } from '../../engine/component.ts';
import type { Run } from '../../engine/run.ts';
import type { Member, Stack } from '../../engine/stack.ts';
import { Unavailable } from '../../errors.ts';
import { complaintOf } from '../../net/api.ts';
import type { HttpClient } from '../../net/http.ts';
import type { Request } from '../../net/request.ts';
import { basicAuthorization } from '../../programs/rabbitmq/management.ts';
import { unlessForbidden } from '../agent/checks.ts';
import { agentClient, clientFor } from '../agent/endpoints.ts';
import { tokenKey } from '../consul/acl.ts';
import { consulOf } from '../consul/client.ts';
import { METRICS_KEYS } from '../consul/names.ts';
import { brokerEndpoint } from '../rabbitmq/cluster/management.ts';
import { metricsLogin, TOKEN } from './credentials.ts';
import { type Job, jobsOf } from './targets.ts';

const APPLY = 'Run `warrenctl apply` for all components.';
const SAMPLE = /^[a-z]\w+(\{.*\})? \S+$/m;

async function clientOf(run: Run, { access, source, port }: Job, host: Member): Promise<HttpClient> {
  if (access === 'login') return clientFor(run, await brokerEndpoint(run, host, port));
  return agentClient(run, `Metrics of ${source}`, host, port);
}

async function headersOf(run: Run, { access }: Job): Promise<Request['headers']> {
  if (access === 'login') return basicAuthorization(await metricsLogin(run));
  return access === 'token' ? { authorization: `Bearer ${run.state.get(tokenKey(TOKEN))}` } : {};
}

function targetCheck(job: Job, host: Member): Check {
  const cure =
    job.access === 'login' ? `${APPLY} If the brokers run on other workers, name those in rabbitmq.hosts.` : APPLY;
  return {
    id: `monitoring.${job.source}`,
    subject: host.name,
    should: `it should serve the metrics of ${job.source}`,
    async probe(run) {
      const query = Object.entries(job.parameters).flatMap(([name, values]) =>
        values.map((value) => `${name}=${value}`),
      );
      const path = `${job.path(host)}?${query.join('&')}`;
      try {
        const client = await clientOf(run, job, host);
        const answer = await client.send({ path, headers: await headersOf(run, job) });
        if (answer.status === 200 && SAMPLE.test(answer.text)) return undefined;
        return { was: `answered with: ${complaintOf(answer).slice(0, 120)}`, cure };
      } catch (error) {
        if (error instanceof Unavailable) return { was: `silent: ${error.message.replace(/\.$/, '')}`, cure };
        throw error;
      }
    },
  };
}

const readOnly: Check = {
  id: 'monitoring.read-only',
  subject: 'monitoring',
  should: "Prometheus's token should write nothing, and read no other key,",
  async probe(run) {
    const consul = consulOf(run).withToken(run.state.get(tokenKey(TOKEN)));
    return (
      unlessForbidden(await consul.tryKey('write', `${METRICS_KEYS}probe`), APPLY) ??
      unlessForbidden(await consul.tryKey('read', 'rabbitmq/members'), APPLY)
    );
  },
};

export function monitoringChecks(stack: Stack): Check[] {
  const isSelected = ({ name }: Member): boolean => stack.hosts.some((host) => host.name === name);
  return [
    ...jobsOf(stack).flatMap((job) => job.hosts.filter(isSelected).map((host) => targetCheck(job, host))),
    ...(manages(stack.config, 'consul') ? [readOnly] : []),
  ];
}
