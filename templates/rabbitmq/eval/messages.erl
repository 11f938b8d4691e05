% The messages in each queue, or null where a queue does not say.
[case catch rabbit_amqqueue:info(Queue, [messages]) of
     [{messages, Count}] when is_integer(Count) -> Count;
     _ -> null
 end
 || Queue <- rabbit_amqqueue:list()]
