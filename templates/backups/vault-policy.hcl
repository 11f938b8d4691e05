# Managed by warrenctl. The servers' backups take a snapshot, and end their login.
path "sys/storage/raft/snapshot" {
  capabilities = ["read"]
}

path "auth/token/revoke-self" {
  capabilities = ["update"]
}
