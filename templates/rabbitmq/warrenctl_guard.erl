%% Managed by warrenctl. It does four things that RabbitMQ has no setting for:
%%
%% - A broker that has lost its data waits. RabbitMQ would found a new cluster, or vote on what it has forgotten.
%% - A broker outside its cluster takes no clients. RabbitMQ's ports stay open, so Consul would go on naming it.
%% - Revocation lists come from files. Erlang would fetch them from Vault, which may be down.
%% - A broker that is told to stop drains first. RabbitMQ only stops, and Nomad can run nothing before that.
%%
%% The brokers keep the names of the cluster's members in a Consul key. `gate` runs before a broker starts, and `watch`
%% runs inside it. `warrenctl verify` checks that a broker has each of the private functions that are used here.
%% Nomad's templates would read two opening braces, so this file has none.
-module(warrenctl_guard).
-export([gate/1, watch/0, is_revoked_ca/1, init/1, handle_event/2]).

-define(KEY, "/v1/kv/rabbitmq/members").
-define(SETTINGS, "/local/rabbitmq.conf").
-define(REVOKED, "/local/crl.pem").
-define(REVOKED_CAS, "/local/revoked-cas.pem").
-define(PAUSE, 2000).
-define(TIMEOUT, 3000).
%% A majority may be slow for a moment.
-define(STRIKES, 3).
-define(DRAIN, 15000).

%% --- Before the start ---

%% Ends once the broker may start. Where a cluster exists or existed, it writes settings that can only join that one.
gate([Name, Folder, Written]) ->
    HasData = filelib:is_dir(Folder),
    HasData orelse io:format("This broker starts without data.~n"),
    Others = await_cluster(list_to_atom(Name), HasData, none),
    {ok, Text} = file:read_file(?SETTINGS),
    ok = file:write_file(Written, joining(Text, Others)),
    halt(0).

joining(Text, []) ->
    Text;
joining(Text, Others) ->
    Replaced = "^cluster_formation\\.(peer_discovery_backend|target_cluster_size_hint|classic_config\\S*) .*$",
    [re:replace(Text, Replaced, "", [global, multiline]),
     "\ncluster_formation.peer_discovery_backend = classic_config\ncluster_formation.target_cluster_size_hint = 2\n",
     [io_lib:format("cluster_formation.classic_config.nodes.~b = ~s~n", [N, Node]) || {N, Node} <- lists:enumerate(Others)]].

await_cluster(Self, HasData, Said) ->
    case may_start(Self, HasData, recorded()) of
        {ok, Others} ->
            Others;
        {wait, Why} ->
            Why =:= Said orelse io:format("This broker has no data, and waits: ~s~n", [Why]),
            timer:sleep(?PAUSE),
            await_cluster(Self, HasData, Why)
    end.

may_start(_, _, Recorded) when Recorded =:= none; Recorded =:= unused -> {ok, []};
may_start(_, true, unknown) -> {ok, []};
may_start(Self, true, Recorded) -> {ok, Recorded -- [Self]};
may_start(_, false, unknown) -> {wait, "Consul cannot say whether there is a cluster."};
may_start(Self, false, Recorded) ->
    Views = [{Node, Members} || Node <- Recorded -- [Self], Members <- members_seen_by(Node), is_majority(Members, Recorded)],
    %% Under its old name it would vote on what it has forgotten.
    case {Views, lists:any(fun({_, Members}) -> lists:member(Self, Members) end, Views)} of
        {[], _} -> {wait, "no broker of its cluster runs. If none has data either, run `warrenctl apply`."};
        {_, true} -> {wait, "the cluster counts on the data that it had. Run `warrenctl apply`."};
        {_, false} -> {ok, [Node || {Node, _} <- Views]}
    end.

members_seen_by(Node) ->
    try [erpc:call(Node, rabbit_nodes, list_members, [], ?TIMEOUT) || erpc:call(Node, rabbit, is_running, [], ?TIMEOUT)]
    catch _:_ -> []
    end.

%% --- While it runs ---

%% Closes the clients' ports while the broker is cut off from most members, or is in another cluster than the recorded.
watch() ->
    gen_event:swap_handler(erl_signal_server, {erl_signal_handler, []}, {?MODULE, []}),
    spawn(fun() -> watch_revoked(?REVOKED, 1, none) end),
    filelib:is_file(?REVOKED_CAS) andalso spawn(fun() -> watch_revoked(?REVOKED_CAS, 2, none) end),
    spawn(fun() -> watch(0, false) end).

watch(Strikes, Before) ->
    {Count, Closed} = try look(Strikes, Before) catch _:_ -> {Strikes, Before} end,
    timer:sleep(?PAUSE),
    watch(Count, Closed).

look(Strikes, Before) ->
    true = rabbit:is_running(),
    [_ | _] = Members = lists:sort(rabbit_nodes:list_members()),
    Recorded = recorded(),
    Reached = [Node || {ok, Node} <- erpc:multicall(Members, erlang, node, [], ?TIMEOUT)],
    Parted = parted(Reached),
    case {is_list(Recorded) andalso not is_majority(Members, Recorded), is_majority(Reached -- Parted, Members)} of
        {true, _} -> {?STRIKES, close(Before, in_another_cluster)};
        _ when Recorded =:= unknown, Before =:= in_another_cluster -> {?STRIKES, Before};
        {_, false} when Strikes + 1 >= ?STRIKES ->
            close(Before, cut_off),
            rejoin(Parted, Members),
            {?STRIKES, cut_off};
        {_, false} -> {Strikes + 1, Before};
        _ ->
            record(Members, Recorded),
            Before =:= false orelse rabbit_maintenance:is_being_drained_local_read(node()) orelse switch(fun ranch:resume_listener/1),
            {0, false}
    end.

%% Those that run, but that this broker's Mnesia has given up. After a partition, only a restart brings them together.
parted(Nodes) ->
    Absent = try false = rabbit_khepri:is_enabled(), Nodes -- mnesia:system_info(running_db_nodes) catch _:_ -> [] end,
    [Node || {Node, {ok, true}} <- lists:zip(Absent, erpc:multicall(Absent, rabbit, is_running, [], ?TIMEOUT))].

%% RabbitMQ restarts a minority itself, but not if the partition ends just as it is noticed. Nomad starts it again.
rejoin(Parted, Members) ->
    Sides = [Side || {ok, Side} <- erpc:multicall(Parted, mnesia, system_info, [running_db_nodes], ?TIMEOUT)],
    application:get_env(rabbit, cluster_partition_handling) =:= {ok, pause_minority}
        andalso lists:any(fun(Side) -> is_majority(Side, Members) end, Sides)
        andalso begin logger:warning("This broker restarts, to rejoin the others after a partition."), init:stop() end.

%% It is done at every look, since RabbitMQ opens the ports again whenever it restarts itself.
close(Before, Why) ->
    Why =:= Before orelse logger:warning("This broker takes no clients: ~s.", [string:replace(atom_to_list(Why), "_", " ", all)]),
    switch(fun ranch:suspend_listener/1),
    Reason = "This broker has left its cluster",
    spawn(fun() -> rabbit_networking:close_connections(rabbit_networking:local_connections(), Reason) end),
    %% The plugins close their own connections at this event.
    rabbit_event:notify(maintenance_connections_closed, #{reason => list_to_binary(Reason)}),
    Why.

%% Management stays open, so that an operator can look at what the broker holds. RabbitMQ's own drain would close it.
switch(How) ->
    [try How(rabbit_networking:ranch_ref(Address, Port)) catch _:_ -> ok end
     || {listener, _, Protocol, _, Address, Port, _} <- rabbit_networking:node_client_listeners(node()),
        not lists:member(Protocol, [http, https, 'http/prometheus', 'https/prometheus'])].

is_majority(Some, All) ->
    2 * length([Node || Node <- All, lists:member(Node, Some)]) > length(All).

%% --- Revoked certificates ---

%% Erlang keeps the lists in a process that may be restarted. `Level` is 1 for those of leaves, and 2 for that of CAs.
watch_revoked(Path, Level, Before) ->
    Now = try
        [_ | _] = Lists = [Der || {'CertificateList', Der, _} <- pem_in(Path)],
        Found = {whereis(ssl_manager), list_addresses(Level), Lists},
        Found =:= Before orelse load_revoked(Found, Before),
        Found
    catch _:_ -> Before
    end,
    timer:sleep(?PAUSE),
    watch_revoked(Path, Level, Now).

%% It finds a list by the address in a certificate, and files one only under http. By its issuer it finds none.
load_revoked({_, Addresses, Lists}, Before) ->
    [ssl_crl_cache:insert(re:replace(Address, "^https", "http", [{return, list}]), {der, Lists}) || Address <- Addresses],
    [ssl_crl_cache:delete({der, Old -- Lists}) || {_, _, Old} <- [Before]].

%% The applications' certificates are from the same mount as the broker's own.
list_addresses(Level) ->
    {'Certificate', Own, _} = lists:nth(Level, pem_in("/secrets/broker.pem")),
    [Address || {'DistributionPoint', {fullName, Names}, _, _} <- public_key:pkix_dist_points(Own),
                {uniformResourceIdentifier, Address} <- Names].

%% For the links between brokers, which do not see those lists. The serial number is a signed part's second field.
is_revoked_ca({'OTPCertificate', Signed, _, _}) ->
    Lists = [public_key:der_decode('CertificateList', Der) || filelib:is_file(?REVOKED_CAS), {_, Der, _} <- pem_in(?REVOKED_CAS)],
    Entries = [element(7, Listed) || {'CertificateList', Listed, _, _} <- Lists],
    lists:any(fun(Each) -> is_list(Each) andalso lists:keymember(element(3, Signed), 2, Each) end, Entries).

pem_in(Path) ->
    {ok, Text} = file:read_file(Path),
    public_key:pem_decode(Text).

%% --- The stop ---

init(_) -> {ok, []}.

handle_event(sigterm, State) ->
    spawn(fun() -> drain(), init:stop() end),
    {ok, State};
handle_event(Signal, State) ->
    erl_signal_handler:handle_event(Signal, State).

%% Sends the clients away and hands over the queues that it leads, if there is a majority to take them. A start undoes it.
drain() ->
    {_, Monitor} = spawn_monitor(fun() ->
        rabbit:is_running() andalso is_majority(nodes(), rabbit_nodes:list_members()) andalso rabbit_maintenance:drain()
    end),
    receive {'DOWN', Monitor, _, _, _} -> ok after ?DRAIN -> ok end.

%% --- Consul ---

record(Members, Recorded) when Recorded =:= Members; Recorded =:= unknown; Recorded =:= unused -> ok;
record(Members, _) ->
    Names = lists:append(lists:join(" ", [atom_to_list(Node) || Node <- Members])),
    consul(put, {url(""), headers(), "text/plain", Names}).

%% The members' names, `none` where no cluster has been formed, `unknown`, or `unused` with another kind of discovery.
recorded() ->
    case {setting("peer_discovery_backend"), setting("consul.scheme")} of
        {"consul", Scheme} when Scheme =/= "https" ->
            case consul(get, {url("?raw&stale"), headers()}) of
                {200, Body} -> [list_to_atom(Name) || Name <- string:lexemes(Body, " \n")];
                %% A server that is behind may not have the key yet.
                {404, _} -> case consul(get, {url(""), headers()}) of {404, _} -> none; _ -> unknown end;
                _ -> unknown
            end;
        _ -> unused
    end.

url(Query) -> lists:concat(["http://", setting("consul.host"), ":", setting("consul.port"), ?KEY, Query]).

headers() -> [{"x-consul-token", setting("consul.acl_token")}, {"connection", "close"}].

%% With a profile of its own, since RabbitMQ gives the default one any proxy that its environment names.
consul(Method, Request) ->
    inets:start(),
    inets:start(httpc, [{profile, ?MODULE}]),
    try httpc:request(Method, Request, [{timeout, ?TIMEOUT}, {autoredirect, false}, {ssl, []}], [{full_result, false}], ?MODULE) of
        {ok, Answer} -> Answer;
        _ -> silent
    catch _:_ -> silent
    end.

setting(Name) ->
    Text = [[File, "\n"] || Path <- [?SETTINGS, "/secrets/conf.d/secrets.conf"], {ok, File} <- [file:read_file(Path)]],
    case re:run(Text, ["^cluster_formation\\.", Name, " = (\\S+)"], [multiline, {capture, all_but_first, list}]) of
        {match, [Value]} -> Value;
        nomatch -> ""
    end.
