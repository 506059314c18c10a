# yaml-language-server: $schema=promweave.schema.json
#
# A gateway in front of one HA pair. docs/configuration.md lists every key.
#   promweave check --config.file=config/promweave.yml
#   promweave serve --config.file=config/promweave.yml

groups:
  - name: main
    # The first replica leads, and the second fills its holes. Give the two the same external
    # labels, but for one named replica, prometheus_replica or __replica__.
    replicas:
      - http://127.0.0.1:9090
      - http://127.0.0.1:9091

timeouts:
  # How long a read waits for a slow replica while its peer is ready.
  straggler: 5s

limits:
  # For all that reads buffer together.
  memory: 512MiB
