# Prometheus rules for a scrape job named xca-gateway. docs/operations.md says what to do.
groups:
  - name: xca-gateway
    rules:
      - alert: XcaGatewayDown
        expr: up{job="xca-gateway"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer on /metrics"

      - alert: XcaGatewayNotReady
        expr: xca_ready == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not ready; its disk may be full"

      - alert: XcaPartnerFailing
        expr: |
          sum by (instance, peer) (rate(xca_calls_total{outcome="fault"}[15m]))
            / sum by (instance, peer) (rate(xca_calls_total[15m])) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the calls to {{ $labels.peer }} bring no usable answer"

      - alert: XcaPartnerSlow
        expr: |
          histogram_quantile(0.9, sum by (instance, peer, le)
            (rate(xca_call_duration_seconds_bucket{transaction="ITI-38"}[15m]))) > 10
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "One in ten queries to {{ $labels.peer }} takes more than 10 seconds"

      - alert: XcaDeliveryDelayed
        expr: xca_outbox_oldest_seconds > 3600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A message for {{ $labels.peer }} has waited {{ $value | humanizeDuration }}"

      - alert: XcaExchangeParked
        expr: xca_exchanges{state="parked"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} parked exchange(s) on {{ $labels.instance }} wait for an operator"

      - alert: XcaCertificateExpiresSoon
        expr: xca_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.subject }} ({{ $labels.role }}) has less than 30 days left"

      - alert: XcaCertificateExpiring
        expr: xca_certificate_expiry_timestamp_seconds - time() < 7 * 86400
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.subject }} ({{ $labels.role }}) has less than 7 days left"

      - alert: XcaAuditBacklog
        expr: xca_audit_backlog_bytes > 0 and delta(xca_audit_backlog_bytes[15m]) >= 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Audit records on {{ $labels.instance }} are not reaching the audit repository"
