import { notReadyAnswers } from '../hashicorp/messages.ts';

const NO_SERVER = /Raft leader not found|No known Consul servers|legacy mode|rpc error getting client|EOF/;

export const CONSUL_SAYS = {
  notReady: notReadyAnswers(NO_SERVER),
  /** One server answers from its own copy, which lacks a token that is a moment old, and every token while it joins. */
  agentNotReady: notReadyAnswers(NO_SERVER, /ACL not found/),
  /** With 403 or with 404, depending on its version and on what is missing. */
  noSuchAclObject: /not found|does not exist/i,
};
