{{- define "promweave.serviceMonitor" -}}
{{- $endpoint := dict "port" "http" "path" (printf "%s/metrics" .Values.routePrefix) "scheme" (include "promweave.scheme" .) -}}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "promweave.metadata" . | nindent 2 }}
    {{- with .Values.serviceMonitor.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  selector:
    matchLabels:
      {{- include "promweave.selectorLabels" . | nindent 6 }}
  endpoints:
    {{- merge (deepCopy .Values.serviceMonitor.endpoint) $endpoint | list | toYaml | nindent 4 }}
{{- end }}

{{- if .Values.serviceMonitor.enabled }}
{{- include "promweave.serviceMonitor" . }}
{{- end }}
