// The private functions that templates/rabbitmq/warrenctl_guard.erl and eval/ call. Any release may drop one.
// test/unit/broker-internals.test.ts holds this list to those files, and `verify` holds each broker to this list.

/** By what would not work without them. */
export const INTERNALS = {
  'keeping a broker in its cluster': [
    'rabbit:is_running/0',
    'rabbit_nodes:list_members/0',
    'rabbit_khepri:is_enabled/0',
    'rabbit_maintenance:is_being_drained_local_read/1',
    'rabbit_networking:node_client_listeners/1',
    'rabbit_networking:ranch_ref/2',
    'rabbit_networking:local_connections/0',
    'rabbit_networking:close_connections/2',
    'rabbit_event:notify/2',
    'ranch:suspend_listener/1',
    'ranch:resume_listener/1',
  ],
  'draining a broker that stops': ['rabbit_maintenance:drain/0'],
  'looking at what a broker holds': [
    'rabbit_json:encode/1',
    'rabbit_amqqueue:list/0',
    'rabbit_amqqueue:list_by_type/1',
    'rabbit_amqqueue:info/2',
    'amqqueue:get_arguments/1',
    'amqqueue:get_name/1',
    'amqqueue:get_pid/1',
    'amqqueue:get_type/1',
    'amqqueue:get_type_state/1',
    'amqqueue:is_durable/1',
    'amqqueue:qnode/1',
    'ra:member_overview/1',
  ],
  'removing a broker': [
    'rabbit_quorum_queue:shrink_all/1',
    'rabbit_stream_queue:delete_all_replicas/1',
    'rabbit_stream_coordinator:forget_node/1',
  ],
  'recovering a lost majority': [
    'rabbit_khepri:force_shrink_member_to_current_member/0',
    'rabbit_quorum_queue:force_shrink_member_to_current_member/2',
    'ra_server_proc:force_shrink_members_to_current_member/1',
  ],
};

/** The same, for the releases that can keep their metadata in Mnesia. */
export const MNESIA_INTERNALS = { 'finding the broker that stopped last': ['mnesia_recover:get_mnesia_downs/0'] };
