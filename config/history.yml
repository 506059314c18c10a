# yaml-language-server: $schema=promweave.schema.json
#
# A live pair, and a server on a snapshot of its older data with the same external labels.

groups:
  - name: live
    replicas:
      - http://prometheus-a:9090
      - http://prometheus-b:9090
    min_time: 2026-01-01T00:00:00Z
  - name: history
    replicas:
      - http://prometheus-snapshot:9090
    # Reads of later times never ask it, so they do not fail with it.
    max_time: 2026-01-01T00:00:00Z
