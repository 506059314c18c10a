{{- define "promweave.fullname" -}}
{{- $name := contains .Chart.Name .Release.Name | ternary .Release.Name (printf "%s-%s" .Release.Name .Chart.Name) -}}
{{- .Values.fullnameOverride | default $name | trunc 63 | trimSuffix "-" -}}
{{- end }}

{{- define "promweave.selectorLabels" -}}
app.kubernetes.io/name: {{ .Chart.Name }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "promweave.labels" -}}
{{ include "promweave.selectorLabels" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
{{- end }}

{{/* Ends with the labels, so that a resource can add its own. */}}
{{- define "promweave.metadata" -}}
name: {{ include "promweave.fullname" . }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "promweave.labels" . | nindent 2 }}
{{- end }}

{{- define "promweave.scheme" -}}
{{- if and .Values.webConfig.tls (not .Values.webConfig.secretName) }}
{{- fail "webConfig.tls needs webConfig.secretName" }}
{{- end }}
{{- ternary "https" "http" .Values.webConfig.tls }}
{{- end }}

{{/* A duration such as 1m30s in whole seconds, rounded up. */}}
{{- define "promweave.seconds" -}}
{{- $units := dict "ms" 0.001 "s" 1 "m" 60 "h" 3600 "d" 86400 "w" 604800 "y" 31536000 }}
{{- $total := 0 }}
{{- range regexFindAll "[0-9.]+[a-z]+" (toString .) -1 }}
{{- $total = addf $total (mulf (regexFind "[0-9.]+" .) (get $units (regexFind "[a-z]+" .))) }}
{{- end }}
{{- $total | ceil | int }}
{{- end }}

{{- define "promweave.config" -}}
{{- $groups := .Values.config.groups | default list }}
{{- $stack := .Values.kubePrometheusStack }}
{{- if $stack.namespace }}
{{- $url := printf "dns+http://%s.%s.svc:%d" $stack.service $stack.namespace (int $stack.port) }}
{{- $groups = prepend $groups (merge (deepCopy $stack.group) (dict "name" $stack.namespace "replicas" (list $url))) }}
{{- end }}
{{- if not $groups }}
{{- fail "there is nothing to read from; set kubePrometheusStack.namespace or config.groups" }}
{{- end }}
{{- set (deepCopy .Values.config) "groups" $groups | toYaml }}
{{- end }}
