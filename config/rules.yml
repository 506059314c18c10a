# yaml-language-server: $schema=promweave.schema.json
#
# One of two gateways that evaluate the same rules over two clusters. It needs Prometheus 3:
#   promweave serve --config.file=config/rules.yml --query.prometheus=prometheus \
#     --web.listen-address=:9201 --web.external-url=https://promweave.example.com

groups:
  - name: eu
    replicas: [http://prometheus-eu-a:9090, http://prometheus-eu-b:9090]
  - name: us
    replicas: [http://prometheus-us-a:9090, http://prometheus-us-b:9090]

rules:
  files: [rules/*.yml]
  # Recorded series and the state of `for` survive a restart here.
  storage_path: data/rules
  # The other gateway. Its recorded series fill the holes in this one's.
  peers: [http://promweave-b:9201]
  alerting:
    alertmanagers:
      - static_configs:
          - targets: [alertmanager:9093]
