% Every quorum queue with its replicas, and those whose process runs. Null where there is a stream, of which this cannot tell.
Nodes = [node() | nodes()],
Running = sets:from_list([{Process, Node} || {Node, {ok, Names}} <- lists:zip(Nodes, erpc:multicall(Nodes, erlang, registered, [], 5000)),
                                             Process <- Names], [{version, 2}]),
case rabbit_amqqueue:list_by_type(rabbit_stream_queue) of
    [_ | _] -> null;
    [] ->
        [#{name => Name, vhost => Host, type => quorum, members => Members,
           online => [Node || Node <- Members, sets:is_element({Process, Node}, Running)],
           arguments => maps:from_list([{Key, Size} || {<<"x-quorum-initial-group-size">> = Key, _, Size} <- amqqueue:get_arguments(Queue)])}
         || Queue <- rabbit_amqqueue:list_by_type(rabbit_quorum_queue),
            {resource, Host, queue, Name} <- [amqqueue:get_name(Queue)],
            {Process, _} <- [amqqueue:get_pid(Queue)],
            #{nodes := Held} <- [amqqueue:get_type_state(Queue)],
            Members <- [if is_map(Held) -> maps:keys(Held); true -> Held end]]
end
