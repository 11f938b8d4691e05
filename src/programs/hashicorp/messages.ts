// Consul and Nomad share their libraries for raft and for calls between agents, and so these messages.

/** The servers have no leader, or it is changing. */
const ELECTION =
  /No cluster leader|Not ready to serve|node is not the leader|leadership lost|leadership transfer in progress|raft is already shutdown|timed out enqueuing operation|shutdown waiting for leader/;

/** An agent could not open a connection to the server that it forwards to. */
const NO_CONNECTION =
  /failed to get conn|failed to start stream|rpc error: shutdown|remote end is not accepting connections|connection refused/;

/** It had one, and finds that it has ended, as after a restart of that server. */
const LOST_CONNECTION =
  /stream closed|session shutdown|broken pipe|i\/o deadline|keepalive timeout|connection (reset|write timeout|is shut down)|use of closed network connection|rpc error: (unexpected )?EOF/;

/** The answers that mean "not now, or not here": the shared ones, and a program's own. */
export function notReadyAnswers(...own: RegExp[]): RegExp {
  return new RegExp([ELECTION, NO_CONNECTION, LOST_CONNECTION, ...own].map(({ source }) => source).join('|'), 'i');
}

export const AGENT_SAYS = {
  /** The member, peer or node that was to be dropped has gone already. */
  alreadyGone: /not found|does not exist|unknown/i,
  /** `acl bootstrap` has run before. */
  alreadyBootstrapped: /no longer allowed|already done/i,
  /** The token that `acl bootstrap` prints. */
  bootstrapToken: /^Secret ?ID\W+([\w-]{36})/m,
};
