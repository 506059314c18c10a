{{- $reader := .Values.reader | default dict }}
{{- if and $reader.enabled .Values.config.query_url }}
{{- fail "reader.enabled and config.query_url both say where PromQL goes; set one" }}
{{- end }}
{{- if and $reader.pushdown (not $reader.enabled) }}
{{- fail "reader.pushdown needs reader.enabled" }}
{{- end -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "promweave.metadata" . | nindent 2 }}
spec:
  {{- if not .Values.autoscaling.enabled }}
  replicas: {{ .Values.replicaCount }}
  {{- end }}
  strategy:
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  selector:
    matchLabels:
      {{- include "promweave.selectorLabels" . | nindent 6 }}
  template:
    {{- include "promweave.pod" . | nindent 4 }}
