% A digest of the cookie that each of Mnesia's tables was made with. Khepri has no such thing.
try
    maps:from_list([{Table, erlang:phash2(mnesia:table_info(Table, cookie))} || Table <- mnesia:system_info(tables)])
catch _:_ -> #{}
end
