% Takes the broker _1 out of every quorum queue and stream, which can be done again after it has been forgotten.
% A queue of two has no majority without it, but each confirmed message is on the other.
Node = binary_to_atom(_1),
[catch erpc:call(Other, rabbit_quorum_queue, force_shrink_member_to_current_member, [Host, Name])
 || Queue <- rabbit_amqqueue:list_by_type(rabbit_quorum_queue),
    {resource, Host, queue, Name} <- [amqqueue:get_name(Queue)],
    #{nodes := Nodes} <- [amqqueue:get_type_state(Queue)],
    [_, _] = Two <- [if is_map(Nodes) -> maps:keys(Nodes); true -> Nodes end],
    [Other] <- [Two -- [Node]]],
rabbit_quorum_queue:shrink_all(Node),
rabbit_stream_queue:delete_all_replicas(Node),
rabbit_stream_coordinator:forget_node(Node),
true
