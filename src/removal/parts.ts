import { consulRemoval } from '../components/consul/removal.ts';
import { dnsRemoval } from '../components/dns/index.ts';
import type { ByComponent } from '../components/names.ts';
import { nomadRemoval } from '../components/nomad/removal.ts';
import { rabbitmqRemoval } from '../components/rabbitmq/cluster/removal-steps.ts';
import { vaultRemoval } from '../components/vault/index.ts';
import type { Removal } from '../engine/life.ts';

/** How each component lets go of a host, in the order of an apply. */
export const REMOVALS: ByComponent<Removal> = {
  consul: consulRemoval,
  dns: dnsRemoval,
  vault: vaultRemoval,
  nomad: nomadRemoval,
  rabbitmq: rabbitmqRemoval,
};
