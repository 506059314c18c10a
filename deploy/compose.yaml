# A target, a Prometheus pair that scrapes it, the gateway, and a Prometheus that reads through it.
#   docker compose -f deploy/compose.yaml up --build
name: promweave

x-prometheus: &prometheus
  image: prom/prometheus:v3.5.0
  volumes:
    - ./compose/replica.yml:/etc/prometheus/prometheus.yml:ro

services:
  target:
    image: prom/node-exporter:v1.9.1

  prometheus-a:
    <<: *prometheus
    environment:
      REPLICA: a

  prometheus-b:
    <<: *prometheus
    environment:
      REPLICA: b

  gateway:
    build: ..
    command:
      - serve
      - --backend=http://prometheus-a:9090
      - --backend=http://prometheus-b:9090
      - --web.listen-address=:9201
    ports:
      - 127.0.0.1:9201:9201
    read_only: true
    cap_drop: [ALL]
    security_opt: [no-new-privileges:true]
    mem_limit: 512m
    # Above timeouts.shutdown_delay and timeouts.shutdown together.
    stop_grace_period: 130s

  reader:
    <<: *prometheus
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./compose/reader.yml:/etc/prometheus/prometheus.yml:ro
      - ./helm/promweave/files/alerts.yml:/etc/prometheus/alerts.yml:ro
