# A read-only image, such as a snap, has never had any room.
- alert: DiskFilling
  expr: |
    max by (stack, instance, disk) (
      nomad_client_host_disk_used_percent{source="nomad"} > 85 and max_over_time(nomad_client_host_disk_available[7d]) > 0
    )
  for: 10m
  labels:
    severity: warning
  annotations:
    summary: '{{ $labels.disk }} on {{ $labels.instance }} is {{ $value | printf "%.0f" }}% full.'
    description: 'Free some space, or grow the disk. Look first at /var/lib/rabbitmq-data, /var/lib/docker and /var/log/vault.'
