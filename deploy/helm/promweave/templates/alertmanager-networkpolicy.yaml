{{- $stack := .Values.kubePrometheusStack }}
{{- $policy := $stack.alertmanagerNetworkPolicy | default dict }}
{{- if $policy.enabled }}
{{- if not (and $stack.namespace (.Values.ruler).enabled) }}
{{- fail "kubePrometheusStack.alertmanagerNetworkPolicy needs kubePrometheusStack.namespace and ruler.enabled" }}
{{- end -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ printf "%s.%s" .Release.Namespace (include "promweave.rulerName" .) | quote }}
  namespace: {{ quote $stack.namespace }}
  labels:
    {{- include "promweave.labels" . | nindent 4 }}
spec:
  podSelector:
    {{- with $policy.podSelector }}
    {{- toYaml . | nindent 4 }}
    {{- else }}
    {{- /* No wider than kube-prometheus's own policy, so that no other Alertmanager is cut off. */}}
    matchLabels:
      app.kubernetes.io/name: alertmanager
      app.kubernetes.io/instance: main
      app.kubernetes.io/component: alert-router
      app.kubernetes.io/part-of: kube-prometheus
    {{- end }}
  policyTypes: [Ingress]
  ingress:
    - ports:
        - port: 9093
      from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: {{ quote .Release.Namespace }}
          podSelector:
            matchLabels:
              {{- include "promweave.rulerSelectorLabels" . | nindent 14 }}
{{- end }}
