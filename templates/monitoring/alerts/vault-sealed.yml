- alert: VaultSealed
  expr: |
    max by (stack, instance) (vault_core_unsealed{source="vault"}) == 0
  for: 2m
  labels:
    severity: critical
  annotations:
    summary: 'Vault on {{ $labels.instance }} is sealed.'
    description: 'Run `warrenctl unseal`.'
