# For `promtool test rules`. Each alert is quiet at one time, and fires at a later one.
rule_files:
  - ../../deploy/helm/promweave/files/alerts.yml

tests:
  - name: one gateway of two is enough
    interval: 1m
    input_series:
      - series: up{job="promweave", instance="a"}
        values: 0x30
      - series: up{job="promweave", instance="b"}
        values: 1x9 0x20
    alert_rule_test:
      - {alertname: PromweaveDown, eval_time: 11m}
      - alertname: PromweaveDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, job: promweave}
            exp_annotations:
              summary: No gateway can be scraped.
              runbook_url: docs/runbook.md#promweavedown

  - name: a required set loses its last replica; an optional one does not page
    interval: 1m
    input_series:
      - series: promweave_set_replicas_up{job="promweave", group="eu", set="eu", optional="false"}
        values: 2 1x8 0x20
      - series: promweave_set_replicas_up{job="promweave", group="lab", set="lab", optional="true"}
        values: 0x30
    alert_rule_test:
      - {alertname: PromweaveSetDown, eval_time: 11m}
      - alertname: PromweaveSetDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, job: promweave, group: eu, set: eu}
            exp_annotations:
              summary: No replica of eu answers, so reads that need it fail.
              runbook_url: docs/runbook.md#promweavesetdown

  - name: one replica restarts, and the other stays down
    interval: 1m
    input_series:
      - series: promweave_backend_up{job="promweave", group="eu", backend="a"}
        values: 0x5 1x30
      - series: promweave_backend_up{job="promweave", group="eu", backend="b"}
        values: 0x30
    alert_rule_test:
      - {alertname: PromweaveReplicaDown, eval_time: 9m}
      - alertname: PromweaveReplicaDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, job: promweave, group: eu, backend: b}
            exp_annotations:
              summary: The replica b does not answer.
              runbook_url: docs/runbook.md#promweavereplicadown

  - name: a pod is replaced, and later one is not
    interval: 1m
    input_series:
      - series: promweave_set_replicas_gone{job="promweave", group="eu", set="eu"}
        values: 1x3 0x5 1x20
    alert_rule_test:
      - {alertname: PromweaveReplicaGone, eval_time: 19m}
      - alertname: PromweaveReplicaGone
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: promweave, group: eu, set: eu}
            exp_annotations:
              summary: A replica of eu has left discovery.
              runbook_url: docs/runbook.md#promweavereplicagone

  - name: an optional group is left out
    interval: 1m
    input_series:
      - series: promweave_partial_reads_total{job="promweave", group="lab"}
        values: 0x9 1+1x20
      - series: promweave_partial_reads_total{job="promweave", group="eu"}
        values: 7x30
    alert_rule_test:
      - {alertname: PromweavePartialAnswers, eval_time: 14m}
      - alertname: PromweavePartialAnswers
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: promweave, group: lab}
            exp_annotations:
              summary: Answers go out without all or part of the group lab.
              runbook_url: docs/runbook.md#promweavepartialanswers

  - name: the gateway's failures count, and its clients' do not
    interval: 1m
    input_series:
      - series: promweave_reads_total{job="promweave", outcome="success"}
        values: 0+50x30
      - series: promweave_reads_total{job="promweave", outcome="canceled"}
        values: 0+30x30
      - series: promweave_reads_total{job="promweave", outcome="unavailable"}
        values: 0x9 20+20x20
    alert_rule_test:
      - {alertname: PromweaveReadErrors, eval_time: 14m}
      - alertname: PromweaveReadErrors
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, job: promweave}
            exp_annotations:
              summary: 20% of reads fail.
              runbook_url: docs/runbook.md#promweavereaderrors

  - name: a tenth of the reads turn slow
    interval: 1m
    input_series:
      - series: promweave_read_duration_seconds_bucket{job="promweave", le="10"}
        values: 0+100x9 990+90x30
      - series: promweave_read_duration_seconds_bucket{job="promweave", le="30"}
        values: 0+100x40
      - series: promweave_read_duration_seconds_bucket{job="promweave", le="+Inf"}
        values: 0+100x40
    alert_rule_test:
      - {alertname: PromweaveSlowReads, eval_time: 24m}
      - alertname: PromweaveSlowReads
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: promweave}
            exp_annotations:
              summary: More than one read in a hundred takes over 10 s.
              runbook_url: docs/runbook.md#promweaveslowreads

  - name: the budget stays nearly full
    interval: 1m
    input_series:
      - series: promweave_memory_pressure_ratio{job="promweave", instance="a"}
        values: 0.1 1 0.1x7 0.9x30
    alert_rule_test:
      - {alertname: PromweaveMemoryPressure, eval_time: 20m}
      - alertname: PromweaveMemoryPressure
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, job: promweave, instance: a}
            exp_annotations:
              summary: Reads on a wait or fail for want of memory.
              runbook_url: docs/runbook.md#promweavememorypressure

  - name: reads run out of memory between scrapes
    interval: 1m
    input_series:
      - series: promweave_memory_pressure_ratio{job="promweave", instance="a"}
        values: 0x30
      - series: promweave_limit_exceeded_total{job="promweave", instance="a", limit="memory"}
        values: 0x9 1+1x20
    alert_rule_test:
      - {alertname: PromweaveMemoryPressure, eval_time: 19m}
      - alertname: PromweaveMemoryPressure
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: promweave, instance: a}
            exp_annotations:
              summary: Reads on a wait or fail for want of memory.
              runbook_url: docs/runbook.md#promweavememorypressure

  - name: a bad configuration stays in place
    interval: 1m
    input_series:
      - series: promweave_config_last_reload_successful{job="promweave", instance="a"}
        values: 1x9 0x20
    alert_rule_test:
      - {alertname: PromweaveReloadFailed, eval_time: 14m}
      - alertname: PromweaveReloadFailed
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: promweave, instance: a}
            exp_annotations:
              summary: a refused its new configuration, and would not start on it.
              runbook_url: docs/runbook.md#promweavereloadfailed

  - name: one ruler restarts, and another stays down
    interval: 1m
    input_series:
      - series: promweave_ruler_up{job="promweave", instance="a"}
        values: 1x9 0x20
      - series: promweave_ruler_up{job="promweave", instance="b"}
        values: 1x10 0 1x18
    alert_rule_test:
      - {alertname: PromweaveRulerDown, eval_time: 11m}
      - alertname: PromweaveRulerDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, job: promweave, instance: a}
            exp_annotations:
              summary: a evaluates no rules, as its ruler does not answer.
              runbook_url: docs/runbook.md#promweaverulerdown

  - name: one ruler has no Alertmanager, one is refused by its own, and one failed once
    interval: 1m
    input_series:
      - series: promweave_ruler_alertmanagers{job="promweave", instance="a"}
        values: 0x20
      - series: promweave_ruler_notification_errors_total{job="promweave", instance="b"}
        values: 0+1x20
      - series: promweave_ruler_notification_errors_total{job="promweave", instance="c"}
        values: 0x9 1x10
    alert_rule_test:
      - {alertname: PromweaveAlertsNotSent, eval_time: 9m}
      - alertname: PromweaveAlertsNotSent
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, job: promweave, instance: a}
            exp_annotations:
              summary: The ruler of a has no Alertmanager, or cannot send to one.
              runbook_url: docs/runbook.md#promweavealertsnotsent
          - exp_labels: {severity: warning, job: promweave, instance: b}
            exp_annotations:
              summary: The ruler of b has no Alertmanager, or cannot send to one.
              runbook_url: docs/runbook.md#promweavealertsnotsent
