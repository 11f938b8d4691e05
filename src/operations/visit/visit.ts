// A visit uses the programs' APIs and nothing else of the hosts. `tunnel` and `queues` need no more than that.

import { CONSUL } from '../../components/consul/names.ts';
import { NOMAD } from '../../components/nomad/names.ts';
import { PORTS } from '../../components/rabbitmq/names.ts';
import { VAULT } from '../../components/vault/names.ts';
import type { Agent } from '../../config/components.ts';
import { Api } from '../../net/api.ts';
import type { Endpoint } from '../../net/endpoint.ts';
import { HttpClient } from '../../net/http.ts';
import { basicAuthorization, type Login, Management } from '../../programs/rabbitmq/management.ts';
import type { ClusterScope } from '../session/index.ts';

export const API_PORTS = { consul: CONSUL.httpsPort, vault: VAULT.port, nomad: NOMAD.port, rabbitmq: PORTS.management };
export const TITLES = { consul: 'Consul', vault: 'Vault', nomad: 'Nomad', rabbitmq: 'RabbitMQ' };
export type Visited = keyof typeof API_PORTS;

export interface Visit {
  /** Who visits, where that is someone with an access file. */
  guest?: { name: string; role: string };
  /** When its logins end, in milliseconds. */
  ends: number;
  /** The Nomad namespace that the stock command should work in. */
  namespace?: string;
  /** The name in the brokers' certificates. */
  brokersName: string;
  /** The servers of a program, or the brokers. None where there is no such program, or it is external. */
  hosts(program: Visited): Promise<string[]>;
  endpoint(program: Visited, host: string, port?: number): Promise<Endpoint>;
  /** Closed with the visit. */
  client(endpoint: Endpoint): HttpClient;
  token(program: Agent): Promise<string>;
  brokerLogin(): Promise<Login>;
}

/** What a command needs to visit a cluster with an access file. */
export interface VisitOptions extends ClusterScope {
  /** An SSH login through which to reach all hosts, such as `me@bastion`. */
  via?: string;
}

/** The management API, on the first of these brokers that answers. */
export function managementOn(visit: Visit, hosts: string[]): Management {
  return new Management(async () => {
    const [login, ...endpoints] = await Promise.all([
      visit.brokerLogin(),
      ...hosts.map((host) => visit.endpoint('rabbitmq', host)),
    ]);
    return new Api(
      endpoints.map((endpoint) => visit.client(endpoint)),
      { headers: basicAuthorization(login) },
    );
  });
}
