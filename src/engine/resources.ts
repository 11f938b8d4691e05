import type { ComponentName } from '../config/components.ts';
import type { Release } from '../releases/publishers.ts';
import type { Identity } from './identity.ts';
import type { Run } from './run.ts';

export interface Packages {
  kind: 'packages';
  /** A name that ends in `?` is installed with the others where the distribution has it. */
  names: string[];
  /** None is installed on a host that has this command already. */
  unlessCommand?: string;
}

export interface User {
  kind: 'user';
  name: string;
  home: string;
}

export interface Directory {
  kind: 'directory';
  path: string;
  mode: number;
  owner: string;
}

/** A folder that `destroy` keeps unless it purges, and that is refused if it already holds another's data. */
export interface Data {
  kind: 'data';
  path: string;
  /** Without an owner the folder is made for root, and its program may then do with it as it likes. */
  owner?: string;
}

/** Content that only a live run can supply. It is undefined while an earlier phase has yet to make it, and null for no file. */
export type LateContent = (run: Run) => Promise<string | null | undefined>;

export interface File {
  kind: 'file';
  path: string;
  /** Null takes back a file that warrenctl wrote before. */
  content: string | LateContent | null;
  /** 0o644 and root:root by default. */
  mode?: number;
  owner?: string;
  /** Never shown, and never read back from the host. */
  secret?: boolean;
  /** Names this one machine, and so stays out of images. */
  identifies?: boolean;
  /** What its service needs when it changes. A restart by default. */
  effect?: 'restart' | 'reload' | 'none';
  /** Reads from its text what must not change, so that a host tells of an edit also where the state has no record. */
  identity?(text: string): Identity;
  /** Hides from a diff what may be a secret of the user's. */
  mask?(text: string): string;
  /** For a file that is not warrenctl's alone: the sh function that prints it, given its path and `content`. */
  merge?: string;
}

export interface Binary {
  kind: 'binary';
  path: string;
  product: Release['product'];
  version: string;
  /** The user's own file, in place of the release. */
  supplied: string | undefined;
  /** Why the publisher forbids coming to this version from an older one. */
  whyNotFrom?(version: string): string | undefined;
}

/** A service and its files, which change together or not at all. */
export interface Service {
  kind: 'service';
  name: string;
  /** warrenctl brings this service, and refuses a host where it already runs. */
  own?: boolean;
  /** It is left out on a host that has this command. */
  unlessCommand?: string;
  /** It restarts although nothing has changed. */
  restarts?: boolean;
  files: (File | Binary)[];
  /** sh that must accept the new files before they go in. `$(staged PATH)` names a file or folder as it will be. */
  check?: string;
  /** sh that succeeds once the service serves. */
  ready?: string;
}

/** A command that runs unless a test succeeds, with the one line that undoes it. All three are sh. */
export interface Task {
  kind: 'task';
  name: string;
  unless: string;
  command: string;
  undo?: string;
}

/** sh on the library, for what only the host can work out. It must report its changes, and make none while planning. */
export interface Script {
  kind: 'script';
  text: string;
  /** Names machines, and so stays out of images. */
  identifies?: boolean;
}

export type HostResource = Script | Packages | User | Directory | Data | File | Binary | Service | Task;

/** A difference between what is and what should be. */
export interface Change {
  /** A host's name, or the component's for a change made through an API. */
  target: string;
  action: string;
  kind: string;
  name: string;
  /** A unified diff, for what is not secret. */
  diff?: string;
  /** A remark, such as a change of mode. */
  note?: string;
  /** It loses data, or gives something away, for good. It is shown also where nobody is asked. */
  irreversible?: boolean;
}

/** What an API resource found to do, and how to do it. */
export interface Pending {
  action: string;
  /** Shown as a diff, so never a secret. */
  before?: string;
  after?: string;
  note?: string;
  irreversible?: boolean;
  /** The lines of the plan, where it takes other than one. */
  changes?: Change[];
  perform(): Promise<unknown>;
}

/** Something kept in Consul, Vault, Nomad or RabbitMQ. */
export interface ApiResource {
  /** For code that has to find it among its component's resources. `kind` and `name` are for people. */
  id?: string;
  kind: string;
  name: string;
  /** The file that `render` writes for it, below the output folder. */
  artifact?: { path: string; content: string };
  /** The service that holds it, where that is not the one that its component lives in. */
  livesIn?: ComponentName;
  /** It makes the token that later resources are read with, or gives it its rights. While it is due, a plan expects those to be forbidden. */
  makesToken?: boolean;
  /** It only ever refuses to go on, and so is no change that a plan should announce. */
  onlyGuards?: boolean;
  /** It acts on what is broken, so a known fault is no reason to give it up. */
  isMend?: boolean;
  /** It finishes what an earlier resource announced, and a plan does not ask it. */
  followsUp?: boolean;
  /** Neighbours that have one are applied side by side, those of one lane in their order. */
  lane?: string;
  /** Reads, and changes nothing. Throws `Unavailable` where the service is not there to ask. */
  observe(run: Run): Promise<Pending | undefined>;
  /** Where `observe` has failed, and is left until earlier steps have run: what it had found out by then. */
  foresee?(run: Run): Pick<Pending, 'note' | 'irreversible'> | undefined;
  /** The same for `destroy`. A resource without it lives and dies with its service's data. */
  undo?(run: Run, purge: boolean): Promise<Pending | undefined>;
}

/** The files and programs among the resources, those of services included. */
export function filesOf(resources: HostResource[]): (File | Binary)[] {
  return resources.flatMap((resource) => {
    if (resource.kind === 'service') return resource.files;
    return resource.kind === 'file' || resource.kind === 'binary' ? [resource] : [];
  });
}
