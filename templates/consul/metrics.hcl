# Managed by warrenctl. Changes made here are overwritten.
telemetry {
  prometheus_retention_time = "1m"
  disable_hostname          = true
}
