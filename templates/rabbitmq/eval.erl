% Runs an expression in the broker and prints its value, as `rabbitmqctl eval` does in twice the time.
try
    [Text | Values] = init:get_plain_arguments(),
    {ok, Tokens, _} = erl_scan:string(Text),
    {ok, Parsed} = erl_parse:parse_exprs(Tokens),
    Bindings = [{list_to_atom([$_, $0 + Number]), list_to_binary(Value)} || {Number, Value} <- lists:enumerate(Values)],
    Broker = list_to_atom(os:getenv("RABBITMQ_NODENAME")),
    {value, Answer, _} = erpc:call(Broker, erl_eval, exprs, [Parsed, Bindings]),
    io:put_chars([Answer, $\n]),
    halt(0)
catch _:Reason ->
    io:format(standard_error, "The broker gave no answer: ~0P~n", [Reason, 30]),
    halt(1)
end.
