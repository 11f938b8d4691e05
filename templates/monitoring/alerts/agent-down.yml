- alert: AgentDown
  expr: |
    up{source=~"consul|nomad", role="client"} == 0
  for: 5m
  labels:
    severity: warning
  annotations:
    summary: '{{ $labels.source }} on {{ $labels.instance }} does not answer.'
    description: 'Run `warrenctl status`, then `warrenctl apply`. If the agent is up, write new files with `warrenctl credentials monitoring`.'
