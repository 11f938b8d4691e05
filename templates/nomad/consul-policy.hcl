# Managed by warrenctl. Nomad registers itself and its jobs' services, and renders their templates.
agent_prefix "" {
  policy = "read"
}

node_prefix "" {
  policy = "read"
}

service_prefix "" {
  policy = "write"
}

key_prefix "toggles/" {
  policy = "read"
}
