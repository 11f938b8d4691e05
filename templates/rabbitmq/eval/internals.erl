% The release of each broker that this one reaches, and which of the functions in _1 it lacks.
Has = fun(Node, Name) ->
    [Module, Function, Arity] = string:lexemes(Name, ":/"),
    Exports = try erpc:call(Node, binary_to_atom(Module), module_info, [exports], 5000) catch error:{exception, undef, _} -> [] end,
    lists:member({binary_to_atom(Function), binary_to_integer(Arity)}, Exports)
end,
[#{node => Node,
   release => list_to_binary(element(2, erpc:call(Node, application, get_key, [rabbit, vsn], 5000))),
   lacks => [Name || Name <- string:lexemes(_1, " "), not Has(Node, Name)]}
 || Node <- lists:sort([node() | nodes()])]
