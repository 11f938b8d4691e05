% The same digests as eval/cookies.erl gives, from a copy of a broker's schema.
{ok, Schema} = dets:open_file(schema, [{file, "/tmp/schema"}, {keypos, 2}]),
dets:traverse(Schema, fun({schema, Table, Keys}) ->
    io:format("cookie ~s ~b~n", [Table, erlang:phash2(proplists:get_value(cookie, Keys))]),
    continue
end),
halt().
