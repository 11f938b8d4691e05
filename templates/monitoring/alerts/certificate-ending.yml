- alert: CertificateEnding
  expr: |
    min by (stack, certificate) (
      warrenctl_certificate_end_seconds - time() < (warrenctl_certificate_end_seconds - warrenctl_certificate_start_seconds) / 10
    )
  for: 1m
  labels:
    severity: warning
  annotations:
    summary: 'The certificate of {{ $labels.certificate }} ends in {{ $value | humanizeDuration }}.'
    description: 'Run `warrenctl apply`, which renews the agents and the intermediate CA. For another, `warrenctl verify` says what to do.'
