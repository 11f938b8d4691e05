% The cluster as this broker sees it. It also answers while it starts.
Members = try rabbit_nodes:list_members() catch _:_ -> [] end,
Answers = lists:zip(Members, erpc:multicall(Members, rabbit, is_running, [], 3000)),
Running = [Node || {Node, {ok, true}} <- Answers],
Parted = try
    {true, false} = {lists:member(node(), Running), rabbit_khepri:is_enabled()},
    Running -- mnesia:system_info(running_db_nodes)
catch _:_ -> []
end,
#{members => Members,
  running => Running -- Parted,
  reached => [Node || {Node, {ok, _}} <- Answers] -- Parted,
  parted => Parted,
  outlived => case catch mnesia:table_info(rabbit_user, where_to_read) of
                  nowhere -> mnesia_recover:get_mnesia_downs();
                  _ -> null
              end,
  version => list_to_binary(element(2, application:get_key(rabbit, vsn))),
  isDrained => (catch rabbit:is_running() andalso rabbit_maintenance:is_being_drained_local_read(node())) =:= true}
