# Managed by warrenctl. What the templates of any Nomad task may read.
node_prefix "" {
  policy = "read"
}

service_prefix "" {
  policy = "read"
}

key_prefix "toggles/" {
  policy = "read"
}
