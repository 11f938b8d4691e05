% Makes this broker the only replica of each quorum queue that it holds, and the only coordinator of streams.
catch ra_server_proc:force_shrink_members_to_current_member({rabbit_stream_coordinator, node()}),
[Name
 || Queue <- rabbit_amqqueue:list_by_type(rabbit_quorum_queue),
    {resource, Host, queue, Name} <- [amqqueue:get_name(Queue)],
    #{nodes := Nodes} <- [amqqueue:get_type_state(Queue)],
    lists:member(node(), if is_map(Nodes) -> maps:keys(Nodes); true -> Nodes end),
    (catch rabbit_quorum_queue:force_shrink_member_to_current_member(Host, Name)) =/= ok]
