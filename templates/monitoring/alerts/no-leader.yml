# Only Consul's leader answers for the certificates, and only Nomad's reports on autopilot.
- alert: NoLeader
  expr: |
    label_replace(max by (stack) (up{source="certificates"}) == 0, "source", "consul", "", "")
    or (group by (stack, source) (up{source="vault"}) unless max by (stack, source) (vault_core_active) == 1)
    or (group by (stack, source) (up{source="nomad"}) unless max by (stack, source) (nomad_nomad_autopilot_healthy) >= 0)
  for: 1m
  labels:
    severity: critical
  annotations:
    summary: '{{ $labels.source }} has no leader.'
    description: 'Run `warrenctl status`. It names the cause, and says whether `apply` or `recover` mends it.'
