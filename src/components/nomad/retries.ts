// Whether the clients of an external Nomad keep their tasks through an outage of Vault.
import { checkServerIdentity } from 'node:tls';
import { Run } from '../../engine/run.ts';
import { Failure } from '../../errors.ts';
import { Api } from '../../net/api.ts';
import { directEndpoint } from '../../net/http.ts';
import { clientFor, externalTls } from '../agent/endpoints.ts';
import { dockerNodes, type NodeStub, nomadApi, TOKEN_HEADER } from './client.ts';
import { nomadFeatures } from './versions.ts';

interface Node {
  Name: string;
  HTTPAddr: string;
  TLSEnabled: boolean;
  Meta: Record<string, string> | null;
}

interface Settings {
  config: { Client?: { TemplateConfig?: { VaultRetry?: { Attempts: number | null } | null } | null } };
}

/** With this in its `meta`, a client's operator vouches for the setting. */
const VOUCHED = 'vault_retry_attempts';

const CURE = `Put this in the client block of each, and restart it:

  template {
    vault_retry { attempts = 0 }
  }

Where warrenctl cannot ask a client, add meta { ${VOUCHED} = "0" } too.`;

/** Only the client itself knows its settings. */
async function askClient(run: Run, { Name, HTTPAddr, TLSEnabled }: Node): Promise<Settings> {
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
    headers: { [TOKEN_HEADER]: process.env['NOMAD_TOKEN'] },
  });
  return api.get<Settings>('/v1/agent/self');
}

async function faultOf(run: Run, { ID }: NodeStub): Promise<string[]> {
  const node = await (await nomadApi(run)).get<Node>(`/v1/node/${ID}`);
  if (node.Meta?.[VOUCHED] === '0') return [];
  try {
    const { config } = await askClient(run, node);
    return config.Client?.TemplateConfig?.VaultRetry?.Attempts === 0 ? [] : [`${node.Name} does not have it.`];
  } catch (error) {
    if (error instanceof Failure) return [`${node.Name} cannot be asked for it: ${error.message}`];
    throw error;
  }
}

/** Throws if one of these clients may kill its tasks once Vault has been away for some minutes. */
export async function requireEndlessRetries(run: Run, hosts: string[]): Promise<void> {
  if (!run.config.nomad?.external) return;
  const clients = (await dockerNodes(run)).filter(
    ({ Name, Version }) => hosts.includes(Name) && nomadFeatures(Version).templateErrorKills,
  );
  const faults = (await run.onEach(clients, (client) => faultOf(run, client))).flat();
  if (faults.length === 0) return;
  const why =
    'From 2.0.3, Nomad kills a broker during an outage of Vault, unless its client has template.vault_retry.attempts = 0.';
  throw new Failure([why, ...faults].join('\n  '), CURE);
}
