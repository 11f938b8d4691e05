// What the programs themselves need for a command's work: its fewest requests, sent by curl straight to a server.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Lab } from '../lab/lab.ts';
import { clientDnsName } from '../src/components/rabbitmq/names.ts';
import { floor } from './hosts.ts';
import { type Contender, succeeded } from './measure.ts';
import { applicationsOf, jobsOf, queuesOf, type Size } from './sizes.ts';

type Request = [program: 'consul' | 'vault' | 'nomad' | 'rabbitmq', path: string, body?: object];

const REPLICAS: Request = [
  'rabbitmq',
  'queues?disable_stats=true&enable_queue_totals=true&columns=name,members,online',
];

const certificateFor = (name: string): Request => [
  'vault',
  `pki_int/issue/rabbit-app-${name}`,
  { common_name: `app-${name}`, exclude_cn_from_sans: true, alt_names: clientDnsName('example.internal'), ttl: 60 },
];

/** Vault has no call that reads more than one role or policy. */
function declared(size: Size): Request[] {
  const ofApplications = applicationsOf(size).flatMap(({ name, login }) => [
    `pki_int/roles/rabbit-app-${name}`,
    `sys/policies/acl/rabbitmq-app-${name}`,
    ...(login === 'vault' ? [`rabbitmq-${name}/roles/${name}`, `rabbitmq-${name}/config/lease`] : []),
    ...(login === 'password' ? [`secret/data/rabbitmq/applications/${name}`] : []),
  ]);
  const ofJobs = jobsOf(size).flatMap((name) =>
    ['pki_int/roles', 'sys/policies/acl', 'auth/jwt-nomad/role'].map((path) => `${path}/warrenctl-job-${name}`),
  );
  const ofVault = [...ofApplications, ...ofJobs].map((path): Request => ['vault', path]);
  return [REPLICAS, ['rabbitmq', 'definitions'], ...ofVault];
}

function definitionsOf(size: Size): object {
  const queues = queuesOf(size);
  return {
    queues: queues.map(({ vhost, name, type }) => ({
      vhost,
      name,
      durable: true,
      auto_delete: false,
      arguments: { 'x-queue-type': type },
    })),
    bindings: queues.map(({ vhost, name, key }) => ({
      vhost,
      source: 'events',
      destination: name,
      destination_type: 'queue',
      routing_key: key,
      arguments: {},
    })),
  };
}

const REQUESTS = {
  replicas: () => [REPLICAS],
  compare: declared,
  try: (size) => [
    ...declared(size),
    ...applicationsOf(size).flatMap(({ name, login }) => (login === 'password' ? [] : [certificateFor(name)])),
  ],
  queues: () => [['rabbitmq', 'queues/detailed?columns=name,messages_ready,consumers,members,online']],
  certificate: () => [certificateFor('program-1')],
  snapshots: () => [
    ['consul', 'snapshot'],
    ['vault', 'sys/storage/raft/snapshot'],
    ['nomad', 'operator/snapshot'],
    ['rabbitmq', 'definitions'],
  ],
  import: (size) => [['rabbitmq', 'definitions', definitionsOf(size)]],
} satisfies Record<string, (size: Size) => Request[]>;

export type Work = keyof typeof REQUESTS | 'start' | 'login';

/** curl's settings for each request. */
async function curlSettings(lab: Lab, requests: Request[]): Promise<string> {
  const printed = async (...line: string[]): Promise<Record<string, string> & { variables: Record<string, string> }> =>
    JSON.parse(succeeded(line.join(' '), await lab.warrenctl([...line, '--json'])).stdout);
  const [{ variables }, { username, password }] = [await printed('env'), await printed('credentials')];
  const { values } = JSON.parse(readFileSync(join(lab.directory, '.warren/state.json'), 'utf8'));
  const host = `https://${lab.host('node1').address}`;
  const ways = {
    consul: [`${host}:8501/v1/`, `X-Consul-Token: ${values['consul/management-token']}`],
    vault: [`${host}:8200/v1/`, `X-Vault-Token: ${values['vault/root-token']}`],
    nomad: [`${host}:4646/v1/`, `X-Nomad-Token: ${values['nomad/management-token']}`],
    rabbitmq: [`${host}:15671/api/`, `Authorization: Basic ${btoa(`${username}:${password}`)}`],
  };
  const blocks = requests.map(([program, path, body], index) => {
    const [base, header] = ways[program];
    const file = join(lab.directory, `body-${index}.json`);
    if (body) writeFileSync(file, JSON.stringify(body));
    const settings = {
      url: base + path,
      header,
      output: '/dev/null',
      ...(program === 'consul' && { cert: variables['CONSUL_CLIENT_CERT'], key: variables['CONSUL_CLIENT_KEY'] }),
      ...(body && { json: `@${file}` }),
    };
    const lines = Object.entries(settings).map(([key, value]) => `${key} = ${JSON.stringify(value)}`);
    return [...lines, 'insecure', 'fail', 'location-trusted'].join('\n');
  });
  return blocks.join('\nnext\n');
}

/** `import` is RabbitMQ's alone. The others come after a start and a login. */
export function floorOf(lab: Lab, work: Work, size: Size): Contender {
  const name = `The floor of ${work}`;
  if (work === 'start') return { name, run: () => lab.exec(process.execPath, ['-e', '0']) };
  if (work === 'login') return floor(lab);
  const file = join(lab.directory, 'curl.conf');
  return {
    name,
    before: async () => writeFileSync(file, await curlSettings(lab, REQUESTS[work](size))),
    async run() {
      if (work !== 'import') succeeded(name, await floor(lab).run());
      return lab.exec('curl', [
        '--no-progress-meter',
        '--fail-early',
        '--parallel',
        '--parallel-max',
        '8',
        '--config',
        file,
      ]);
    },
  };
}
