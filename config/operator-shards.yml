# yaml-language-server: $schema=promweave.schema.json
#
# A sharded Prometheus of prometheus-operator, found through the Kubernetes API.
# The gateway's service account needs list and watch on the namespace's pods.

groups:
  - name: k8s
    kubernetes:
      namespaces: [monitoring]
      selector: app.kubernetes.io/name=prometheus
      port: web
