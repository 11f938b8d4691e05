% The cluster as this broker sees it. It also answers while it starts.
Members = try rabbit_nodes:list_members() catch _:_ -> [] end,
Answers = lists:zip(Members, erpc:multicall(Members, rabbit, is_running, [], 3000)),
#{members => Members,
  running => [Node || {Node, {ok, true}} <- Answers],
  reached => [Node || {Node, {ok, _}} <- Answers],
  outlived => case catch mnesia:table_info(rabbit_user, where_to_read) of
                  nowhere -> mnesia_recover:get_mnesia_downs();
                  _ -> null
              end,
  version => list_to_binary(rabbit_misc:version()),
  isDrained => (catch rabbit:is_running() andalso rabbit_maintenance:is_being_drained_local_read(node())) =:= true}
