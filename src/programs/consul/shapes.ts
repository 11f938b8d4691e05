// Consul's answers, with only the fields that warrenctl uses.
import * as z from 'zod';
import { raftStatistics } from '../hashicorp/raft.ts';
import { lazily, mapOf, objects, type Parsed } from '../hashicorp/shapes.ts';

export const self = lazily(() =>
  z.object({ Config: z.object({ Version: z.string() }), Stats: z.object({ raft: raftStatistics().optional() }) }),
);

export const members = lazily(() =>
  objects({ Name: z.string(), Addr: z.string(), Status: z.number(), Tags: mapOf(z.string()) }),
);

export const nodes = lazily(() =>
  objects({ ID: z.string(), Node: z.string(), Address: z.string(), ModifyIndex: z.number() }),
);
export type CatalogNode = Parsed<typeof nodes>[number];

export const checks = lazily(() =>
  objects({ Node: z.string(), CheckID: z.string(), ServiceID: z.string(), CreateIndex: z.number() }),
);

export const instances = lazily(() =>
  objects({
    Node: z.string(),
    Address: z.string(),
    ServiceID: z.string(),
    ServiceAddress: z.string(),
    ServicePort: z.number(),
  }),
);
export type ServiceInstance = Parsed<typeof instances>[number];

export const passing = lazily(() => objects({ Node: z.object({ Node: z.string() }) }));

/** The other fields are kept, since a service may be registered again. */
export const agentServices = lazily(() => mapOf(z.looseObject({ ID: z.string(), Service: z.string() })));
export type AgentService = Parsed<typeof agentServices>[string];

export const agentChecks = lazily(() =>
  mapOf(z.object({ CheckID: z.string(), ServiceID: z.string(), Status: z.string() })),
);

export const values = lazily(() => objects({ Value: z.string().nullish() }));

export const token = lazily(() =>
  z.object({
    AccessorID: z.string(),
    Description: z.string().default(''),
    Policies: objects({ Name: z.string() }),
    NodeIdentities: objects({ NodeName: z.string(), Datacenter: z.string() }),
  }),
);
export type ConsulToken = Parsed<typeof token>;

export const policy = lazily(() => z.object({ ID: z.string(), Rules: z.string() }));
export const role = lazily(() =>
  z.object({ ID: z.string(), Name: z.string(), Policies: objects({ Name: z.string() }) }),
);
export const authMethod = lazily(() => z.object({ Config: mapOf(z.unknown()) }));

export const bindingRules = lazily(() =>
  objects({
    ID: z.string(),
    Description: z.string().default(''),
    AuthMethod: z.string(),
    Selector: z.string().default(''),
    BindType: z.string(),
    BindName: z.string(),
  }),
);
