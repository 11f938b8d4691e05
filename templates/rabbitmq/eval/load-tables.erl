% Has Mnesia take this broker's own copy of each table that it waits for, as `rabbitmqctl force_boot` would at a start.
[mnesia:force_load_table(Table) || Table <- mnesia:system_info(tables), mnesia:table_info(Table, where_to_read) =:= nowhere]
