# A broker misses more peers than are down, or the brokers have different cluster ids.
- alert: BrokersSplit
  expr: |
    max by (stack) (rabbitmq_unreachable_cluster_peers_count{source="rabbitmq"})
      > count by (stack) (up{source="rabbitmq"}) - sum by (stack) (up{source="rabbitmq"})
    or count by (stack) (group by (stack, rabbitmq_cluster_permanent_id) (rabbitmq_identity_info{source="rabbitmq"})) > 1
  for: 1m
  labels:
    severity: critical
  annotations:
    summary: 'Brokers that run do not reach each other, or are in different clusters.'
    description: 'Check port 25672 between their hosts. Then run `warrenctl status`, and `warrenctl apply`.'
