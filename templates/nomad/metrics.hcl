# Managed by warrenctl. Changes made here are overwritten.
telemetry {
  prometheus_metrics   = true
  disable_hostname     = true
  publish_node_metrics = true
  collection_interval  = "10s"
}
