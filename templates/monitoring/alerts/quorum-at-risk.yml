- alert: QuorumAtRisk
  expr: |
    min by (stack, source) (up{source=~"consul|vault|nomad", role="server"}) == 0
    or max by (stack, source) (consul_autopilot_healthy or nomad_nomad_autopilot_healthy) == 0
  for: 5m
  labels:
    severity: warning
  annotations:
    summary: 'A server of {{ $labels.source }} is down or cut off. The next failure may cost the quorum.'
    description: 'Run `warrenctl status` to see which, then `warrenctl apply`.'
