# Managed by warrenctl. For the short-lived tokens that `warrenctl env` gives an operator.
path "*" {
  capabilities = ["create", "read", "update", "patch", "delete", "list", "sudo"]
}
