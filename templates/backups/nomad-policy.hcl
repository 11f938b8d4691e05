# Managed by warrenctl. The servers' backups take a snapshot.
operator {
  capabilities = ["snapshot-save"]
}
