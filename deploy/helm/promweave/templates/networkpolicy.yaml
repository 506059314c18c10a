{{- define "promweave.networkPolicy" -}}
{{- $policy := .Values.networkPolicy }}
{{- $stack := .Values.kubePrometheusStack }}
{{- $knowsBackends := or $policy.egress (not (or .Values.config.groups .Values.config.query_url)) }}
{{- $egress := $policy.egress | default list }}
{{- if .isRuler }}
{{- /* Egress stays open, unless the policy knows the way to Alertmanager too. */}}
{{- $knowsBackends = and $knowsBackends (or .Values.ruler.egress (not (.Values.ruler.alerting).alertmanagers)) }}
{{- $egress = concat $egress (.Values.ruler.egress | default list) }}
{{- end }}
{{- if and .Values.ingress.enabled (not $policy.from) }}
{{- fail "the policy would shut out the ingress controller; name it in networkPolicy.from" }}
{{- end }}
{{- if and (.Values.httpRoute).enabled (not $policy.from) }}
{{- fail "the policy would shut out the Gateway of httpRoute; name its pods in networkPolicy.from" }}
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
    {{- $backends := include "promweave.watched" . | fromYaml }}
    {{- if $backends }}
    {{- /* No selector matches the API server, and a policy may see its Service's port or its own. */}}
    {{- $policy.apiServer | default (dict "ports" (list (dict "port" 443) (dict "port" 6443))) | list | toYaml | nindent 4 }}
    {{- end }}
    {{- if and $stack.namespace (ne ($stack.discovery | default "dns") "kubernetes") }}
    {{- $_ := set $backends $stack.namespace (append (get $backends $stack.namespace | default list) ($stack.port | default 9090) | uniq) }}
    {{- end }}
    {{- range $namespace, $ports := $backends }}
    - ports:
        {{- range $ports }}
        - port: {{ . }}
        {{- end }}
      to:
        {{- if eq $namespace "*" }}
        - namespaceSelector: {}
        {{- else }}
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: {{ quote $namespace }}
        {{- end }}
    {{- end }}
    {{- if (.Values.ruler).enabled }}
    - ports:
        - port: 9201
      to:
        - podSelector:
            matchLabels:
              {{- include "promweave.rulerSelectorLabels" . | nindent 14 }}
    {{- end }}
    {{- with $egress }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
  {{- end }}
{{- end }}

{{- if .Values.networkPolicy.enabled }}
{{- include "promweave.networkPolicy" . }}
{{- end }}
