// What a plan finds out about an external Nomad before it is given the brokers' job.
import { checkServerIdentity } from 'node:tls';
import { Run } from '../../engine/run.ts';
import { Failure } from '../../errors.ts';
import { Api } from '../../net/api.ts';
import { directEndpoint } from '../../net/endpoint.ts';
import { Nomad, NOMAD_TOKEN_HEADER } from '../../programs/nomad/client.ts';
import type { NodeStub, NomadNode } from '../../programs/nomad/shapes.ts';
import { clientFor, externalTls } from '../agent/endpoints.ts';
import { nomadOf, nomadThrough } from './client.ts';
import { nomadFeatures } from './versions.ts';

/** With this in its `meta`, a client's operator vouches for the setting. */
const VOUCHED = 'vault_retry_attempts';

const CURE = `Put this in the client block of each, and restart it:

  template {
    vault_retry { attempts = 0 }
  }

Where warrenctl cannot ask a client, add meta { ${VOUCHED} = "0" } too.`;

/** Only the client itself knows its settings. */
function clientAt(run: Run, { Name, HTTPAddr, TLSEnabled }: NomadNode): Nomad {
  const names = ['client', 'server'].map((role) => `${role}.${run.config.nomad?.region}.nomad`);
  const direct = directEndpoint(`Nomad on ${Name}`, `${TLSEnabled ? 'https' : 'http'}://${HTTPAddr}`, {
    ...externalTls('NOMAD'),
    checkServerIdentity: (host, certificate) =>
      names.some((name) => !checkServerIdentity(name, certificate))
        ? undefined
        : checkServerIdentity(host, certificate),
  });
  const dial = Object.hasOwn(run.config.hosts, Name) ? () => run.dial(Name, direct.host, direct.port) : direct.dial;
  const api = new Api([clientFor(run, { ...direct, dial })], {
    headers: { [NOMAD_TOKEN_HEADER]: process.env['NOMAD_TOKEN'] },
  });
  return nomadThrough(run, async () => api);
}

async function faultOf(run: Run, { ID }: NodeStub): Promise<string[]> {
  const node = await nomadOf(run).node(ID);
  if (node.Meta[VOUCHED] === '0') return [];
  try {
    const { config } = await clientAt(run, node).self();
    return config.Client?.TemplateConfig?.VaultRetry?.Attempts === 0 ? [] : [`${node.Name} does not have it.`];
  } catch (error) {
    if (error instanceof Failure) return [`${node.Name} cannot be asked for it: ${error.message}`];
    throw error;
  }
}

/** Throws if one of these clients may kill its tasks once Vault has been away for some minutes. */
async function requireEndlessRetries(run: Run, hosts: string[]): Promise<void> {
  const clients = (await nomadOf(run).dockerNodes()).filter(
    ({ Name, Version }) => hosts.includes(Name) && nomadFeatures(Version).templateErrorKills,
  );
  const faults = (await run.onEach(clients, (client) => faultOf(run, client))).flat();
  if (faults.length === 0) return;
  const why =
    'From 2.0.3, Nomad kills a broker during an outage of Vault, unless its client has template.vault_retry.attempts = 0.';
  throw new Failure([why, ...faults].join('\n  '), CURE);
}

/** Throws unless the token may submit a job with this host volume, and these clients keep their tasks while Vault is away. */
export async function requireFitNomad(run: Run, volume: string, hosts: string[]): Promise<void> {
  if (!run.config.nomad?.external) return;
  const task = { Name: 'probe', Driver: 'docker', Config: { image: 'none' } };
  const group = { Name: 'probe', Tasks: [task], Volumes: { data: { Name: 'data', Type: 'host', Source: volume } } };
  const probe = { ID: 'warrenctl-probe', Datacenters: ['none'], TaskGroups: [group] };
  await Promise.all([nomadOf(run).requireSubmit(probe), requireEndlessRetries(run, hosts)]);
}
