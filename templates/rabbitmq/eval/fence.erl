% Sends this broker's clients away.
[catch ranch:suspend_listener(rabbit_networking:ranch_ref(Address, Port))
 || {listener, _, Protocol, _, Address, Port, _} <- rabbit_networking:node_client_listeners(node()),
    not lists:prefix("http", atom_to_list(Protocol))],
rabbit_networking:close_connections(rabbit_networking:local_connections(), "This broker is in another cluster"),
true
