# Managed by warrenctl. What DNS needs to answer for every node, service and prepared query.
node_prefix "" {
  policy = "read"
}

service_prefix "" {
  policy = "read"
}

query_prefix "" {
  policy = "read"
}
