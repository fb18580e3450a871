# Prometheus rules, for a scrape job named aucd or for pods labelled as in the Kubernetes manifest.
groups:
  - name: aucd
    rules:
      - alert: AucdDown
        expr: up{job="aucd"} == 0 or up{app_kubernetes_io_name="aucd"} == 0 or absent(aucd_database_up)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: aucd does not answer. With no replica left, nobody can attach.
      - alert: AucdDatabaseDown
        expr: aucd_database_up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write to its database, and issues no vectors."
      - alert: AucdStoreDamaged
        expr: sum by (instance) (aucd_requests_total{status="data_loss"}) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has met a row that aucd did not write. Its log names it."
      - alert: AucdRequestsFailing
        expr: >-
          sum by (instance) (rate(aucd_requests_total{
            status=~"unavailable|deadline_exceeded|cancelled|failed_precondition|other"}[5m]))
          > 0.01 * sum by (instance) (rate(aucd_requests_total[5m]))
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} fails over 1% of its requests, or its callers give up on them."
      - alert: AucdRefusingLoad
        expr: sum by (instance) (rate(aucd_requests_total{status="resource_exhausted"}[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is overloaded, or a caller is past its rate limit."
      - alert: AucdSlow
        expr: >-
          histogram_quantile(0.99,
            sum by (instance, le) (rate(aucd_request_duration_seconds_bucket[5m]))) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} takes over 250 ms at p99. Look at the disk."
      - alert: AucdCallsFailing
        expr: sum by (instance, protocol, kind) (rate(aucd_calls_total{status="failed"}[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot reach its NRF, or a node that it has to tell of a change."
      - alert: AucdManyResyncs
        expr: sum(rate(aucd_resyncs_total{outcome="reset"}[15m])) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Many cards are out of step. Was a backup restored, or does another AuC serve them?
      - alert: AucdInvalidAuts
        expr: sum(increase(aucd_resyncs_total{outcome="auts-invalid"}[15m])) > 10
        labels: {severity: warning}
        annotations:
          summary: AUTS fail to verify. Run `aucd failures`, then `aucd diagnose`.
      - alert: AucdSubscriberFlagged
        expr: sum(increase(aucd_fraud_flags_total[15m])) > 0
        labels: {severity: info}
        annotations:
          summary: Failure reports passed the threshold. Run `aucd subscriber list --flagged`.
