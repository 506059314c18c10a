{{- if .Values.networkPolicy.enabled }}
{{- $policy := .Values.networkPolicy }}
{{- $stack := .Values.kubePrometheusStack }}
{{- $knowsBackends := or $policy.egress (not (or .Values.config.groups .Values.config.query_url)) }}
{{- if and .Values.ingress.enabled (not $policy.from) }}
{{- fail "the policy would shut out the ingress controller; name it in networkPolicy.from" }}
{{- end -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "promweave.metadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "promweave.selectorLabels" . | nindent 6 }}
  policyTypes: [Ingress{{ if $knowsBackends }}, Egress{{ end }}]
  ingress:
    - ports:
        - port: http
      from:
        - podSelector: {}
        {{- with $stack.namespace }}
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: {{ quote . }}
        {{- end }}
        {{- with $policy.from }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
  {{- if $knowsBackends }}
  egress:
    - ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
    {{- with $stack.namespace }}
    - ports:
        - port: {{ $stack.port }}
      to:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: {{ quote . }}
    {{- end }}
    {{- with $policy.egress }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
  {{- end }}
{{- end }}
