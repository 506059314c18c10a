{{- $stack := .Values.kubePrometheusStack }}
{{- if ($stack.networkPolicy).enabled }}
{{- $namespace := required "kubePrometheusStack.networkPolicy needs kubePrometheusStack.namespace" $stack.namespace }}
{{- $group := first (include "promweave.config" . | fromYaml).groups }}
{{- $pods := $group.kubernetes | default (dict "port" ($stack.port | default 9090)) -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- /* Releases of one name, in two namespaces, may read from the same stack. */}}
  name: {{ printf "%s.%s" .Release.Namespace (include "promweave.fullname" .) | quote }}
  namespace: {{ quote $namespace }}
  labels:
    {{- include "promweave.labels" . | nindent 4 }}
spec:
  podSelector:
    {{- with $stack.networkPolicy.podSelector }}
    {{- toYaml . | nindent 4 }}
    {{- else }}
    {{- /* No wider than kube-prometheus's own policy, so that no other Prometheus is cut off. */}}
    matchLabels:
      app.kubernetes.io/name: prometheus
      app.kubernetes.io/instance: k8s
      app.kubernetes.io/component: prometheus
      app.kubernetes.io/part-of: kube-prometheus
    {{- end }}
  policyTypes: [Ingress]
  ingress:
    - ports:
        {{- range include "promweave.podPorts" $pods | fromJsonArray }}
        - port: {{ . }}
        {{- end }}
      from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: {{ quote .Release.Namespace }}
          podSelector:
            matchLabels:
              {{- include "promweave.selectorLabels" . | nindent 14 }}
        {{- if (.Values.ruler).enabled }}
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: {{ quote .Release.Namespace }}
          podSelector:
            matchLabels:
              {{- include "promweave.rulerSelectorLabels" . | nindent 14 }}
        {{- end }}
{{- end }}
