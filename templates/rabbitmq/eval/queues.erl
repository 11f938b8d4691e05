% Every queue, with the brokers that hold it.
[#{name => Name,
   vhost => Host,
   durable => amqqueue:is_durable(Queue),
   members => case amqqueue:get_type_state(Queue) of
                  #{nodes := Nodes} when is_map(Nodes) -> maps:keys(Nodes);
                  #{nodes := Nodes} -> Nodes;
                  _ -> [amqqueue:qnode(Queue)]
              end}
 || Queue <- rabbit_amqqueue:list(), {resource, Host, queue, Name} <- [amqqueue:get_name(Queue)]]
