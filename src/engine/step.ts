import type { Batch } from './batch.ts';
import type { Component, Phase } from './component.ts';
import type { Binary, Change } from './resources.ts';
import type { Host } from './stack.ts';

/** A phase, and what it was found to change. */
export interface Step {
  component: Component;
  phase: Phase;
  changes: Change[];
  /** For a host phase, the batch that each host was measured against. */
  batches: Map<string, Batch>;
}

/** A program that a step will install on a host. */
export interface Due {
  component: Component;
  binary: Binary;
  host: Host;
  /** It takes the place of an earlier one. */
  replaces: boolean;
}

/** The programs that these changes of a host's batch will install. */
export function dueIn(component: Component, host: Host, batch: Batch | undefined, changes: Change[]): Due[] {
  return (batch?.binaries ?? []).flatMap((binary) => {
    const change = changes.find(
      ({ target, kind, name }) => target === host.name && kind === 'binary' && name === binary.path,
    );
    return change ? [{ component, binary, host, replaces: change.action === 'update' }] : [];
  });
}

export function programsDue(steps: Step[], hosts: Host[]): Due[] {
  return steps.flatMap(({ component, batches, changes }) =>
    hosts.flatMap((host) => dueIn(component, host, batches.get(host.name), changes)),
  );
}
