import type { Stack } from '../../engine/stack.ts';
import { isRegistered } from '../vault/names.ts';
import { BROKER_SERVICES } from './names.ts';

/** The stack's names in Consul, which a neighbouring job must not take: those that no job has, and the brokers' job's. */
export function reservedNames(stack: Stack): { ofNoJob: string[]; ofBrokers: string[] } {
  const hasBrokers = stack.config.rabbitmq !== undefined;
  const { peers, ...registered } = BROKER_SERVICES;
  return {
    ofNoJob: ['consul', ...(isRegistered(stack) ? ['vault'] : []), ...(hasBrokers ? [peers] : [])],
    ofBrokers: hasBrokers ? Object.values(registered) : [],
  };
}
