% The messages in each queue, or null where a queue does not say. A quorum queue's statistics lag, and may be missing.
[case catch (case amqqueue:get_type(Queue) of
                 rabbit_quorum_queue -> ra:member_overview(amqqueue:get_pid(Queue));
                 _ -> rabbit_amqqueue:info(Queue, [messages])
             end) of
     {ok, #{machine := #{num_messages := Count}}, _} when is_integer(Count) -> Count;
     [{messages, Count}] when is_integer(Count) -> Count;
     _ -> null
 end
 || Queue <- rabbit_amqqueue:list()]
