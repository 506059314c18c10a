# yaml-language-server: $schema=promweave.schema.json
#
# A sharded Prometheus of prometheus-operator, found through its headless Service.

groups:
  - name: k8s
    replicas:
      - dns+http://prometheus-operated.monitoring.svc:9090
    # spec.shards. With it, reads fail even if a shard is down when the gateway starts.
    replica_sets: 2
