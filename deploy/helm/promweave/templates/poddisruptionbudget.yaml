{{- define "promweave.podDisruptionBudget" -}}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "promweave.metadata" . | nindent 2 }}
spec:
  maxUnavailable: {{ .isRuler | empty | ternary .Values.podDisruptionBudget.maxUnavailable 1 }}
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "promweave.selectorLabels" . | nindent 6 }}
{{- end }}

{{- if .Values.podDisruptionBudget.enabled }}
{{- include "promweave.podDisruptionBudget" . }}
{{- end }}
