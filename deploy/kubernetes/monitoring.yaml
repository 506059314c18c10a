# Generated from deploy/helm/promweave by "npm run generate".
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: promweave
  namespace: "monitoring"
  labels:
    app.kubernetes.io/name: promweave
    app.kubernetes.io/instance: "promweave"
    app.kubernetes.io/version: "0.1.0"
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: promweave
      app.kubernetes.io/instance: "promweave"
  endpoints:
    - path: /metrics
      port: http
      scheme: http
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: promweave
  namespace: "monitoring"
  labels:
    app.kubernetes.io/name: promweave
    app.kubernetes.io/instance: "promweave"
    app.kubernetes.io/version: "0.1.0"
spec:
  groups:
  - name: promweave
    rules:
    - alert: PromweaveDown
      annotations:
        runbook_url: docs/runbook.md#promweavedown
        summary: No gateway can be scraped.
      expr: max by (namespace, job) (up{job="promweave", namespace="monitoring"}) ==
        0 or absent(up{job="promweave", namespace="monitoring"})
      for: 2m
      labels:
        severity: critical
    - alert: PromweaveSetDown
      annotations:
        runbook_url: docs/runbook.md#promweavesetdown
        summary: No replica of {{ $labels.set }} answers, so reads that need it fail.
      expr: min by (namespace, job, group, set) (promweave_set_replicas_up{job="promweave",
        namespace="monitoring", optional="false"}) == 0
      for: 2m
      labels:
        severity: critical
    - alert: PromweaveReplicaDown
      annotations:
        runbook_url: docs/runbook.md#promweavereplicadown
        summary: The replica {{ $labels.backend }} does not answer.
      expr: min by (namespace, job, group, backend) (promweave_backend_up{job="promweave",
        namespace="monitoring"}) == 0
      for: 10m
      labels:
        severity: warning
    - alert: PromweaveReplicaGone
      annotations:
        runbook_url: docs/runbook.md#promweavereplicagone
        summary: A replica of {{ $labels.set }} has left discovery.
      expr: max by (namespace, job, group, set) (promweave_set_replicas_gone{job="promweave",
        namespace="monitoring"}) > 0
      for: 10m
      labels:
        severity: warning
    - alert: PromweavePartialAnswers
      annotations:
        runbook_url: docs/runbook.md#promweavepartialanswers
        summary: Answers go out without all or part of the group {{ $labels.group }}.
      expr: sum by (namespace, job, group) (rate(promweave_partial_reads_total{job="promweave",
        namespace="monitoring"}[5m])) > 0
      for: 5m
      labels:
        severity: warning
    - alert: PromweaveReadErrors
      annotations:
        runbook_url: docs/runbook.md#promweavereaderrors
        summary: '{{ $value | humanizePercentage }} of reads fail.'
      expr: |
        sum by (namespace, job) (rate(promweave_reads_total{job="promweave", namespace="monitoring", outcome=~"unavailable|limited|error"}[5m]))
        / sum by (namespace, job) (rate(promweave_reads_total{job="promweave", namespace="monitoring"}[5m])) > 0.05
      for: 5m
      labels:
        severity: critical
    - alert: PromweaveSlowReads
      annotations:
        runbook_url: docs/runbook.md#promweaveslowreads
        summary: More than one read in a hundred takes over 10 s.
      expr: histogram_quantile(0.99, sum by (namespace, job, le) (rate(promweave_read_duration_seconds_bucket{job="promweave",
        namespace="monitoring"}[5m]))) > 10
      for: 15m
      labels:
        severity: warning
    - alert: PromweaveMemoryPressure
      annotations:
        runbook_url: docs/runbook.md#promweavememorypressure
        summary: Reads on {{ $labels.instance }} wait or fail for want of memory.
      expr: |
        avg_over_time(promweave_memory_pressure_ratio{job="promweave", namespace="monitoring"}[5m]) > 0.8
        or sum without (limit) (rate(promweave_limit_exceeded_total{job="promweave", namespace="monitoring", limit="memory"}[5m])) > 0
      for: 10m
      labels:
        severity: warning
    - alert: PromweaveReloadFailed
      annotations:
        runbook_url: docs/runbook.md#promweavereloadfailed
        summary: '{{ $labels.instance }} refused its new configuration, and would not
          start on it.'
      expr: promweave_config_last_reload_successful{job="promweave", namespace="monitoring"}
        == 0
      for: 5m
      labels:
        severity: warning
    - alert: PromweaveRulerDown
      annotations:
        runbook_url: docs/runbook.md#promweaverulerdown
        summary: '{{ $labels.instance }} evaluates no rules, as its ruler does not answer.'
      expr: promweave_ruler_up{job="promweave", namespace="monitoring"} == 0
      for: 2m
      labels:
        severity: critical
    - alert: PromweaveAlertsNotSent
      annotations:
        runbook_url: docs/runbook.md#promweavealertsnotsent
        summary: The ruler of {{ $labels.instance }} has no Alertmanager, or cannot
          send to one.
      expr: |
        promweave_ruler_alertmanagers{job="promweave", namespace="monitoring"} == 0
        or rate(promweave_ruler_notification_errors_total{job="promweave", namespace="monitoring"}[5m]) > 0
      for: 10m
      labels:
        severity: warning
