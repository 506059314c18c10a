{{- define "promweave.datasource" -}}
name: {{ include "promweave.fullname" . | quote }}
type: prometheus
access: proxy
url: {{ include "promweave.url" . }}
jsonData:
  httpMethod: POST
  timeout: {{ include "promweave.clientTimeout" . }}
  timeInterval: {{ (.Values.reader.datasource).timeInterval | default "30s" }}
  # Grafana picks its label routes by this version. The gateway's buildinfo has the gateway's own.
  prometheusType: Prometheus
  prometheusVersion: {{ include "promweave.readerTag" . | regexFind "[0-9]+\\.[0-9]+\\.[0-9]+" | default "2.42.0" }}
  # The reader has no rules.
  manageAlerts: false
{{- end }}

{{- $datasource := (.Values.reader).datasource | default dict }}
{{- if and (.Values.reader).enabled (dig "enabled" true $datasource) }}
{{- $name := include "promweave.fullname" . }}
{{- $entry := mergeOverwrite (include "promweave.datasource" . | fromYaml) ($datasource.settings | default dict) -}}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}-datasource
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- merge (include "promweave.labels" . | fromYaml) ($datasource.labels | default (dict "grafana_datasource" "1")) | toYaml | nindent 4 }}
data:
  {{- /* The sidecar writes the files of all namespaces into one folder. */}}
  {{ .Release.Namespace }}-{{ $name }}.yaml: |
    {{- dict "apiVersion" 1 "datasources" (list $entry) | toYaml | nindent 4 }}
{{- end }}
