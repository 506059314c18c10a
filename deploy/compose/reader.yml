global:
  scrape_interval: 5s

remote_read:
  - url: http://gateway:9201/api/v1/read
    read_recent: true
    remote_timeout: 2m30s

# It watches the gateway too.
rule_files:
  - /etc/prometheus/alerts.yml
scrape_configs:
  - job_name: promweave
    static_configs:
      - targets: [gateway:9201]
