global:
  scrape_interval: 5s
  external_labels:
    cluster: demo
    replica: ${REPLICA}

scrape_configs:
  - job_name: node
    static_configs:
      - targets: [target:9100]
