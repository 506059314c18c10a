# yaml-language-server: $schema=promweave.schema.json
#
# Mimir and InfluxDB 1.x as backends. Neither has external labels, so the config gives them some.

groups:
  - name: mimir
    replicas:
      - http://mimir-query-frontend:8080/prometheus
    headers:
      X-Scope-OrgID: team-a
    labels:
      source: mimir
    discover_labels: false
  - name: influxdb
    replicas:
      - http://influxdb:8086
    read_path: /api/v1/prom/read?db=prometheus
    labels:
      source: influxdb
    discover_labels: false
