// What Vault's servers need, beyond what any raft cluster's do. Each rule is a function of what was observed.
import { type Decision, decideBy, type Rules, type Step } from '../../engine/loop/decision.ts';

/** Whom one server takes for the leader. Nobody, where it does not answer. */
export interface LeaderView {
  host: string;
  isSelf?: boolean;
  address?: string;
}

const LEADER_RULES: Rules<LeaderView & { all: LeaderView[] }, Step> = {
  // A short partition can leave OpenBao so. It fails every write for good, and Consul goes on sending clients to it.
  'it leads, and the standbys follow another'({ host, isSelf, address, all }) {
    const isFollowed = (leader = ''): boolean =>
      leader !== '' && all.some((each) => !each.isSelf && each.address === leader);
    if (!isSelf || isFollowed(address) || !all.some((each) => each.isSelf && isFollowed(each.address))) return false;
    const note = 'it acts as the leader, and another leads';
    const changes = [{ target: host, action: 'restart', kind: 'service', name: 'vault', note }];
    const message = `${host}: Vault acts as the leader, and another server leads.`;
    const cure = 'Run `warrenctl apply`, which restarts it.';
    return {
      steps: [{ id: `restart ${host}`, host, changes }],
      cause: { id: 'vault.false-leader', component: 'vault', host, message, cure },
    };
  },
};

export function decideLeaders(all: LeaderView[]): Decision<Step> {
  return decideBy(
    LEADER_RULES,
    all.map((view) => ({ ...view, all })),
  );
}

export interface Keys {
  folder: string;
  /** The state folder has them. */
  areKept: boolean;
  /** The server that is to give them out: the first if none is initialised, or one that still holds them. */
  source?: string;
  /** How often that server has hung in this run's initialisation, and whether it does now. */
  hangs: number;
  isHanging: boolean;
}

export type KeysStep = Step & { host: string; do: 'initialise' | 'start anew' };

/** A server that hangs this often has another fault. */
const MOST_HANGS = 4;

const KEY_RULES: Rules<Keys, KeysStep> = {
  'it hangs every time': ({ source, hangs }) =>
    hangs >= MOST_HANGS && {
      refusal: {
        message: `${source}: Vault hung in its initialisation ${hangs} times.`,
        cure: "Read Vault's log there.",
      },
    },

  // OpenBao deadlocks if one of its tries to join the other servers falls into a transaction of its initialisation.
  // Its keys were never given out, so nothing can have been stored in it.
  'it hangs in its initialisation': ({ source: host, isHanging, hangs }) =>
    host !== undefined && isHanging && { steps: [{ id: `start anew ${hangs}`, host, changes: [], do: 'start anew' }] },

  'its keys have yet to be collected'({ source: host }) {
    const changes = [
      { target: 'vault', action: 'create', kind: 'Vault', name: 'keys', note: 'kept in the state folder' },
    ];
    return host !== undefined && { steps: [{ id: 'initialise', host, changes, do: 'initialise' }] };
  },

  'its keys are elsewhere': ({ areKept, folder }) =>
    !areKept && {
      refusal: {
        message: `Vault is initialised, but its keys are not in ${folder}.`,
        cure: "Put this cluster's latest state folder there.",
      },
    },
};

export function decideKeys(keys: Keys): Decision<KeysStep> {
  return decideBy(KEY_RULES, [keys]);
}
