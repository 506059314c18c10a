# For gateways that are scraped as the job "promweave". The chart puts in its own job and namespace.
groups:
  - name: promweave
    rules:
      - alert: PromweaveDown
        expr: max by (namespace, job) (up{job="promweave"}) == 0 or absent(up{job="promweave"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No gateway can be scraped.
          runbook_url: docs/runbook.md#promweavedown

      - alert: PromweaveSetDown
        expr: min by (namespace, job, group, set) (promweave_set_replicas_up{job="promweave", optional="false"}) == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No replica of {{ $labels.set }} answers, so reads that need it fail.
          runbook_url: docs/runbook.md#promweavesetdown

      - alert: PromweaveReplicaDown
        expr: min by (namespace, job, group, backend) (promweave_backend_up{job="promweave"}) == 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The replica {{ $labels.backend }} does not answer.
          runbook_url: docs/runbook.md#promweavereplicadown

      - alert: PromweaveReplicaGone
        expr: max by (namespace, job, group, set) (promweave_set_replicas_gone{job="promweave"}) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: A replica of {{ $labels.set }} has left discovery.
          runbook_url: docs/runbook.md#promweavereplicagone

      - alert: PromweavePartialAnswers
        expr: sum by (namespace, job, group) (rate(promweave_partial_reads_total{job="promweave"}[5m])) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Answers go out without all or part of the group {{ $labels.group }}.
          runbook_url: docs/runbook.md#promweavepartialanswers

      - alert: PromweaveReadErrors
        expr: |
          sum by (namespace, job) (rate(promweave_reads_total{job="promweave", outcome=~"unavailable|limited|error"}[5m]))
          / sum by (namespace, job) (rate(promweave_reads_total{job="promweave"}[5m])) > 0.05
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: '{{ $value | humanizePercentage }} of reads fail.'
          runbook_url: docs/runbook.md#promweavereaderrors

      - alert: PromweaveSlowReads
        expr: histogram_quantile(0.99, sum by (namespace, job, le) (rate(promweave_read_duration_seconds_bucket{job="promweave"}[5m]))) > 10
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: More than one read in a hundred takes over 10 s.
          runbook_url: docs/runbook.md#promweaveslowreads

      - alert: PromweaveMemoryPressure
        expr: |
          avg_over_time(promweave_memory_pressure_ratio{job="promweave"}[5m]) > 0.8
          or sum without (limit) (rate(promweave_limit_exceeded_total{job="promweave", limit="memory"}[5m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Reads on {{ $labels.instance }} wait or fail for want of memory.
          runbook_url: docs/runbook.md#promweavememorypressure

      - alert: PromweaveReloadFailed
        expr: promweave_config_last_reload_successful{job="promweave"} == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.instance }} refused its new configuration, and would not start on it.'
          runbook_url: docs/runbook.md#promweavereloadfailed

      - alert: PromweaveRulerDown
        expr: promweave_ruler_up{job="promweave"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.instance }} evaluates no rules, as its ruler does not answer.'
          runbook_url: docs/runbook.md#promweaverulerdown

      - alert: PromweaveAlertsNotSent
        expr: |
          promweave_ruler_alertmanagers{job="promweave"} == 0
          or rate(promweave_ruler_notification_errors_total{job="promweave"}[5m]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The ruler of {{ $labels.instance }} has no Alertmanager, or cannot send to one.
          runbook_url: docs/runbook.md#promweavealertsnotsent
