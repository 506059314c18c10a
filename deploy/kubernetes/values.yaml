# The values from which the manifests in this folder are generated.
kubePrometheusStack:
  namespace: monitoring
serviceMonitor:
  enabled: true
prometheusRule:
  enabled: true
