# Managed by warrenctl. Vault's servers are registered with this.
service "vault" {
  policy = "write"
}
