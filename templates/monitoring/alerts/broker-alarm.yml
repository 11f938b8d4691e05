- alert: BrokerAlarm
  expr: |
    max by (stack, instance) (rabbitmq_alarms_memory_used_watermark{source="rabbitmq"} + rabbitmq_alarms_free_disk_space_watermark) > 0
  for: 1m
  labels:
    severity: critical
  annotations:
    summary: 'The broker on {{ $labels.instance }} is short of memory or disk, and all publishers are blocked.'
    description: 'Run `warrenctl verify rabbitmq` to see which. Drain the queues, free the disk, or raise rabbitmq.memory.'
