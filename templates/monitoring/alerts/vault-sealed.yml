# While it is sealed, HashiCorp's Vault does not report on its seal at all.
- alert: VaultSealed
  expr: |
    max by (stack, instance) (up{source="vault"}) == 1
    unless max by (stack, instance) (vault_core_unsealed{source="vault"}) == 1
  for: 2m
  labels:
    severity: critical
  annotations:
    summary: 'Vault on {{ $labels.instance }} is sealed.'
    description: 'Run `warrenctl unseal`.'
