- alert: QueueWithoutConsumer
  expr: |
    max by (stack, vhost, queue) (rabbitmq_detailed_queue_messages_ready{source="queues"}) > 0
    and max by (stack, vhost, queue) (rabbitmq_detailed_queue_consumers) == 0
    unless max by (stack, vhost, queue) (rabbitmq_detailed_queue_info{queue_type=~".*stream.*"})
  for: 15m
  labels:
    severity: warning
  annotations:
    summary: 'The queue {{ $labels.queue }} in {{ $labels.vhost }} holds {{ $value }} messages, and nothing consumes them.'
    description: 'Run `warrenctl queues`. Start its consumer, or bound the queue with a policy, before it fills the brokers.'
