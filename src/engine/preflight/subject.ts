import type { Requirements } from '../requirements.ts';
import type { Host } from '../stack.ts';
import type { Survey } from '../../host/survey.ts';
import type { ProgramNeeds } from '../../releases/needs.ts';

/** One component's place on a host. */
export interface Tenant extends Requirements {
  component: string;
  /** The plan changes something of this component, here or elsewhere. */
  isChanging: boolean;
  /** It is not on this host yet. */
  isNew: boolean;
  /** The plan opens its ports in this host's firewall. */
  opensPorts: boolean;
}

/** A program that the plan installs. */
export interface Program extends ProgramNeeds {
  /** Such as "nomad 2.0.4". */
  name: string;
  component: string;
  path: string;
  /** The one that it replaces is kept, to go back to. */
  replaces: boolean;
}

/** One host as it was observed, and what the plan has in store for it. Every rule for obstacles is a function of this. */
export interface Subject {
  host: Host;
  survey: Survey;
  tenants: Tenant[];
  programs: Program[];
}
