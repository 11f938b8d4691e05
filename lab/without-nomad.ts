import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { parse } from '@cdktf/hcl2json';
import { Failure } from '../src/errors.ts';
import { json, sh } from '../src/text/escape.ts';
import type { Lab } from './lab.ts';
import { labPrograms } from './programs.ts';

interface Task {
  config: [{ image: string; args: string[] }];
  env: [Record<string, string>];
  template: { destination: string; data: string; perms?: string; uid?: number; gid?: number }[];
}

const FOLDER = '/srv/broker';

async function answerOf<T>(lab: Lab, ...args: string[]): Promise<T> {
  const { exitCode, stdout, stderr } = await lab.warrenctl([...args, '--json']);
  if (exitCode !== 0) throw new Failure(`warrenctl ${args.join(' ')} failed: ${stderr}`);
  return JSON.parse(stdout) as T;
}

/** The job's one task, read by a real HCL parser, and the policy that the brokers have in Consul. */
async function renderedJob(lab: Lab): Promise<{ task: Task; consulPolicy: string }> {
  const { rabbitmq } = await labPrograms();
  await writeFile(join(lab.directory, 'job.yaml'), json({ nomad: {}, rabbitmq: { image: rabbitmq.image } }));
  const args = ['render', 'rabbitmq', '-c', 'warren.yaml', '-c', 'job.yaml', '--platform', 'debian-13'];
  const { files } = await answerOf<{ files: { path: string; content: string }[] }>(lab, ...args);
  const text = (path: string): string => files.find((file) => file.path === path)?.content ?? '';
  const { job } = await parse('rabbitmq.nomad.hcl', text('nomad/rabbitmq.nomad.hcl'));
  return {
    task: job.rabbitmq[0].group.broker[0].task.rabbitmq[0] as Task,
    consulPolicy: text('consul/policies/rabbitmq.hcl'),
  };
}

/**
 * Does by hand, on one host that has Consul, DNS, Vault and the PKI, what Nomad would do with the job. Vault's agent has
 * Nomad's template engine, and renders the job's templates with the job's policy. Gives what the broker says of itself.
 */
export async function startBrokerWithoutNomad(lab: Lab, name: string): Promise<string> {
  const host = lab.host(name);
  const { task, consulPolicy } = await renderedJob(lab);
  const { variables } = await answerOf<{ variables: Record<string, string> }>(lab, 'env', 'consul', 'vault');
  const vault = (await labPrograms()).vault.distribution === 'vault' ? 'vault' : 'bao';
  const agent = {
    auto_auth: { method: [{ type: 'token_file', config: { token_file_path: `${FOLDER}/token` } }] },
    template: task.template.map(({ destination, data, perms = '0644' }) => ({
      destination: `${FOLDER}/${destination}`,
      // The parser leaves HCL's doubled signs as they are.
      contents: data.replace(/([$%])\1\{/g, '$1{'),
      perms,
    })),
  };
  const [{ image, args }] = task.config;
  const environment = Object.entries(task.env[0]).map(
    ([key, value]) => `-e ${sh(`${key}=${value.replace('${node.unique.name}', name)}`)}`,
  );
  const mounts = [`local:/local`, `secrets:/secrets`, `data:/var/lib/rabbitmq`].map((mount) => `-v ${FOLDER}/${mount}`);

  const { exitCode, stdout, stderr } = await host.run(
    `set -eu
    mkdir -p ${FOLDER} && cd ${FOLDER}
    command -v docker >&2 || { apt-get -qq update && apt-get -qq install -y docker.io docker-cli; } >&2
    consul acl policy create -name rabbitmq -rules ${sh(consulPolicy)} >&2
    consul acl token create -policy-name rabbitmq -secret "$(${vault} kv get -field=token secret/rabbitmq/consul)" >/dev/null
    ${vault} token create -role=rabbitmq -policy=rabbitmq -field=token >token
    printf %s ${sh(json(agent))} >agent.json
    env -u VAULT_TOKEN node.unique.name=${name} NOMAD_IP_amqps=${host.address} timeout 60 ${vault} agent -config=agent.json -exit-after-auth >&2
    ${task.template.map(({ destination, uid = 0, gid = 0 }) => `chown ${uid}:${gid} ${destination}`).join('\n')}
    docker run -d --name broker --network host ${[...mounts, ...environment, ...[image, ...args].map(sh)].join(' ')} >&2
    timeout 180 sh -c 'until docker logs broker 2>&1 | grep -q "Server startup complete"; do docker top broker >/dev/null || exit 1; sleep 1; done' ||
      { docker logs --tail 30 broker >&2; exit 1; }
    docker exec broker sh -c 'rabbitmq-diagnostics -q listeners && rabbitmqctl -q list_users'`,
    {
      env: {
        CONSUL_HTTP_TOKEN: variables['CONSUL_HTTP_TOKEN'],
        VAULT_TOKEN: variables['VAULT_TOKEN'],
        VAULT_ADDR: 'https://127.0.0.1:8200',
        VAULT_CACERT: '/etc/vault.d/tls/ca.pem',
      },
    },
  );
  if (exitCode !== 0)
    throw new Failure(
      `The broker did not start from the job's templates:\n${stderr.split('\n').slice(-40).join('\n')}`,
    );
  return stdout;
}
