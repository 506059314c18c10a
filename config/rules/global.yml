# Prometheus's format. The expressions see all groups as one, without duplicates.
groups:
  - name: global
    rules:
      - record: job:up:avg
        expr: avg by (job) (up)
      - alert: JobMostlyDown
        expr: job:up:avg < 0.5
        for: 5m
        annotations:
          summary: Over all clusters, most targets of {{ $labels.job }} are down.
