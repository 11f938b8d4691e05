# Managed by warrenctl. A viewer or a deployer sees the catalog, the agents and the toggles.
node_prefix "" {
  policy = "read"
}

service_prefix "" {
  policy = "read"
}

agent_prefix "" {
  policy = "read"
}

key_prefix "toggles/" {
  policy = "read"
}
