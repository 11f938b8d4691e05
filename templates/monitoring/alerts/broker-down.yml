- alert: BrokerDown
  expr: |
    up{source="rabbitmq"} == 0
  for: 5m
  labels:
    severity: warning
  annotations:
    summary: 'The broker on {{ $labels.instance }} is down.'
    description: 'Run `warrenctl status`, then `warrenctl apply`. `warrenctl logs rabbitmq` shows its log.'
