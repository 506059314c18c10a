{{- define "promweave.prometheusRule" -}}
{{- $thisJob := printf "job=%q, namespace=%q" (include "promweave.name" .) .Release.Namespace -}}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "promweave.metadata" . | nindent 2 }}
    {{- with .Values.prometheusRule.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  {{- .Files.Get "files/alerts.yml" | replace `job="promweave"` $thisJob | replace "docs/runbook.md" .Values.prometheusRule.runbookUrl | fromYaml | toYaml | nindent 2 }}
{{- end }}

{{- if .Values.prometheusRule.enabled }}
{{- include "promweave.prometheusRule" . }}
{{- end }}
