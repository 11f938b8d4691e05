// Nomad's answers, with only the fields that warrenctl uses.
import * as z from 'zod';
import { raftStatistics } from '../hashicorp/raft.ts';
import { lazily, listOf, mapOf, objects, type Parsed } from '../hashicorp/shapes.ts';

export const self = lazily(() => {
  const retry = z.object({ VaultRetry: z.object({ Attempts: z.number().nullish() }).nullish() });
  return z.object({
    config: z.object({
      Region: z.string(),
      Version: z.object({ Version: z.string() }),
      Vault: z.object({ AllowUnauthenticated: z.boolean().nullish() }).nullish(),
      Client: z.object({ TemplateConfig: retry.nullish() }).nullish(),
    }),
    stats: z.object({ raft: raftStatistics().optional() }).nullish(),
  });
});

export const members = lazily(() =>
  z.object({ Members: objects({ Name: z.string(), Addr: z.string(), Status: z.string(), Tags: mapOf(z.string()) }) }),
);

export const nodes = lazily(() =>
  objects({
    ID: z.string(),
    Name: z.string(),
    Datacenter: z.string(),
    Version: z.string(),
    Status: z.string(),
    SchedulingEligibility: z.string(),
    Drain: z.boolean(),
    LastDrain: z.object({}).nullish(),
    Drivers: mapOf(z.object({ Healthy: z.boolean() }).nullable()),
  }),
);
/** A client, as the list of all has it. */
export type NodeStub = Parsed<typeof nodes>[number];

export const node = lazily(() =>
  z.object({
    Name: z.string(),
    HTTPAddr: z.string(),
    TLSEnabled: z.boolean(),
    Attributes: mapOf(z.string()),
    Meta: mapOf(z.string()),
    HostVolumes: mapOf(z.unknown()),
    NodeResources: z.object({ Networks: objects({ Mode: z.string() }) }).nullish(),
    LastAllocUpdateIndex: z.number().default(0),
    LastMissedHeartbeatIndex: z.number().default(0),
  }),
);
export type NomadNode = Parsed<typeof node>;

const meta = lazily(() => z.record(z.string(), z.string()).nullish());
const jobIdentity = () => ({
  ID: z.string(),
  Namespace: z.string().default(''),
  Status: z.string(),
  Stop: z.boolean(),
});

export const jobs = lazily(() => objects(jobIdentity()));

/** Every other field is kept, and no null is replaced, since a job that was read may be submitted again. */
export const job = lazily(() => {
  const task = z.looseObject({
    Config: z.looseObject({ image: z.unknown().optional() }).nullish(),
    Env: meta(),
    Templates: z.array(z.looseObject({ EmbeddedTmpl: z.string() })).nullish(),
  });
  const group = z.looseObject({
    Name: z.string(),
    Count: z.number(),
    Constraints: z.array(z.looseObject({ LTarget: z.string(), RTarget: z.string() })).nullish(),
    Volumes: z.record(z.string(), z.looseObject({ Source: z.string() })).nullish(),
    Tasks: z.array(task),
  });
  return z.looseObject({
    ...jobIdentity(),
    ParentID: z.string(),
    Version: z.number(),
    Stable: z.boolean(),
    Meta: meta(),
    TaskGroups: z.array(group),
  });
});
export type NomadJob = Parsed<typeof job>;

export const allocations = lazily(() => {
  const events = objects({ Type: z.string(), DisplayMessage: z.string() });
  return objects({
    ID: z.string(),
    NodeName: z.string(),
    JobVersion: z.number(),
    DesiredStatus: z.string(),
    ClientStatus: z.string(),
    DeploymentStatus: z.object({ Healthy: z.boolean().nullish() }).nullish(),
    TaskStates: mapOf(z.object({ State: z.string(), Restarts: z.number(), Events: events }).nullable()),
  });
});
export type Allocation = Parsed<typeof allocations>[number];

export const nodeAllocations = lazily(() =>
  objects({
    ID: z.string(),
    Name: z.string(),
    Namespace: z.string(),
    ClientStatus: z.string(),
    Job: z.object({ Meta: meta() }).nullish(),
  }),
);

export const placements = lazily(() =>
  objects({
    ID: z.string(),
    Namespace: z.string(),
    NodeName: z.string(),
    NodeID: z.string(),
    ClientStatus: z.string(),
    DesiredStatus: z.string(),
    DesiredTransition: z.object({ Migrate: z.boolean().nullish() }),
    AllocatedResources: z.object({ Shared: z.object({ Ports: objects({ HostIP: z.string() }) }) }).nullish(),
  }),
);

export const deployment = lazily(() =>
  z.object({ ID: z.string(), JobVersion: z.number(), Status: z.string(), StatusDescription: z.string() }),
);
export type Deployment = Parsed<typeof deployment>;

export const evaluations = lazily(() => {
  const metrics = z.object({ DimensionExhausted: mapOf(z.number()), ConstraintFiltered: mapOf(z.number()) });
  return objects({ ModifyIndex: z.number(), FailedTGAllocs: mapOf(metrics) });
});

/** One level of the diff that a plan gives. */
export interface JobDiff {
  Type: string;
  Name?: string;
  Fields?: { Type: string; Name: string; Old: string; New: string }[];
  Objects?: JobDiff[];
  TaskGroups?: JobDiff[];
  Tasks?: JobDiff[];
}

export const diff: () => z.ZodType<JobDiff> = lazily(() => {
  const below = listOf(z.lazy(diff));
  const Fields = objects({ Type: z.string(), Name: z.string(), Old: z.string(), New: z.string() });
  return z.object({
    Type: z.string(),
    Name: z.string().optional(),
    Fields,
    Objects: below,
    TaskGroups: below,
    Tasks: below,
  });
});

export const token = lazily(() => z.object({ AccessorID: z.string(), Name: z.string(), Type: z.string() }));
export type NomadToken = Parsed<typeof token>;

/** A list of them leaves out the rules. */
export const policy = lazily(() =>
  z.object({
    Name: z.string(),
    Description: z.string().optional(),
    Rules: z.string().optional(),
    JobACL: z.object({ Namespace: z.string(), JobID: z.string() }).nullish(),
  }),
);
export type NomadPolicy = Parsed<typeof policy>;
