// Consul and Nomad share their libraries for raft and for calls between agents, and so these complaints.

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
export function notReadyAnswers(own: RegExp): RegExp {
  return new RegExp([ELECTION, NO_CONNECTION, LOST_CONNECTION, own].map(({ source }) => source).join('|'), 'i');
}
