# yaml-language-server: $schema=promweave.schema.json
#
# A sharded Prometheus of prometheus-operator, found through the Kubernetes API.
# The gateway's service account needs list and watch on the namespace's pods.
# Pods are read on their port named web or http-web; for another, set kubernetes.port.

groups:
  - name: k8s
    kubernetes:
      namespaces: [monitoring]
      selector: app.kubernetes.io/name=prometheus
