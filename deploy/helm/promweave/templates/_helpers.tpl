{{/*
`helm upgrade --reuse-values` keeps the defaults of the chart that was installed, so a value that
the first chart lacked may be absent. The templates read those values with a default of their own.

The gateways and the rulers share these definitions. For the rulers, the context has `isRuler` set.
*/}}

{{- define "promweave.fullname" -}}
{{- $name := contains .Chart.Name .Release.Name | ternary .Release.Name (printf "%s-%s" .Release.Name .Chart.Name) -}}
{{- .Values.fullnameOverride | default $name | trunc 63 | trimSuffix "-" -}}
{{- end }}

{{/* A StatefulSet with a name of over 52 characters can make no pod. */}}
{{- define "promweave.rulerName" -}}
{{ include "promweave.fullname" . | trunc 46 | trimSuffix "-" }}-ruler
{{- end }}

{{- define "promweave.name" -}}
{{ include (.isRuler | empty | ternary "promweave.fullname" "promweave.rulerName") . }}
{{- end }}

{{/* The rulers differ in name, as the Deployment's selector is immutable and must not match them. */}}
{{- define "promweave.selectorLabels" -}}
app.kubernetes.io/name: {{ .Chart.Name }}{{ if .isRuler }}-ruler{{ end }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "promweave.rulerSelectorLabels" -}}
{{ include "promweave.selectorLabels" (set (omit .) "isRuler" true) }}
{{- end }}

{{- define "promweave.labels" -}}
{{ include "promweave.selectorLabels" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
{{- end }}

{{/* Ends with the labels, so that a resource can add its own. */}}
{{- define "promweave.metadata" -}}
name: {{ include "promweave.name" . }}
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

{{/* In seconds. A client or proxy waits longer than the gateway, so that it gets the gateway's error. */}}
{{- define "promweave.clientTimeout" -}}
{{- $query := include "promweave.seconds" ((.Values.config.query).timeout | default 0) }}
{{- include "promweave.seconds" .Values.config.timeouts.read | max $query | add 30 }}
{{- end }}

{{/* A quantity such as 1.5Gi in whole MiB, rounded down. */}}
{{- define "promweave.mebibytes" -}}
{{- $units := dict "" 1 "m" 0.001 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "Ki" 1024 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 }}
{{- $unit := regexFind "[A-Za-z]*$" (toString .) }}
{{- divf (mulf (trimSuffix $unit (toString .)) (get $units $unit)) 1048576 | floor | int }}
{{- end }}

{{- define "promweave.url" -}}
{{ include "promweave.scheme" . }}://{{ include "promweave.fullname" . }}.{{ .Release.Namespace }}.svc:{{ .Values.service.port }}{{ .Values.routePrefix }}
{{- end }}

{{- define "promweave.config" -}}
{{- $groups := .Values.config.groups | default list }}
{{- $stack := .Values.kubePrometheusStack }}
{{- if $stack.namespace }}
{{- $url := printf "dns+http://%s.%s.svc:%d" $stack.service $stack.namespace (int ($stack.port | default 9090)) }}
{{- $group := dict "name" $stack.namespace "replicas" (list $url) }}
{{- if eq ($stack.discovery | default "dns") "kubernetes" }}
{{- $selector := $stack.selector | default "app.kubernetes.io/name=prometheus" }}
{{- $pods := merge (dict "namespaces" (list $stack.namespace) "selector" $selector) (pick $stack "port") }}
{{- $group = dict "name" $stack.namespace "kubernetes" $pods }}
{{- end }}
{{- $groups = prepend $groups (merge (deepCopy $stack.group) $group) }}
{{- else if eq ($stack.discovery | default "dns") "kubernetes" }}
{{- fail "kubePrometheusStack.discovery needs kubePrometheusStack.namespace" }}
{{- end }}
{{- if not $groups }}
{{- fail "there is nothing to read from; set kubePrometheusStack.namespace or config.groups" }}
{{- end }}
{{- $config := set (deepCopy .Values.config) "groups" $groups }}
{{- if (.Values.ruler).enabled }}
{{- $_ := set $config "rules" (include "promweave.rules" . | fromYaml) }}
{{- end }}
{{- /* A ruler's pod always has a reader of its own. */}}
{{- .isRuler | empty | ternary $config (omit $config "query_url") | toYaml }}
{{- end }}

{{/* The ports that a group's kubernetes section may read, as a JSON list. */}}
{{- define "promweave.podPorts" -}}
{{- empty .port | ternary (list "web" "http-web") (list .port) | toJson }}
{{- end }}

{{/*
The namespaces whose pods the gateway watches as its service account, as a YAML map to the pods'
ports; * stands for all. A group with an api_server has its own credentials, and may be far away.
*/}}
{{- define "promweave.watched" -}}
{{- $watched := dict }}
{{- range $group := (include "promweave.config" . | fromYaml).groups }}
{{- $pods := $group.kubernetes | default dict }}
{{- if and (hasKey $group "kubernetes") (not $pods.api_server) }}
{{- if not (kindIs "slice" ($pods.namespaces | default list)) }}
{{- fail (printf "kubernetes.namespaces of the group %v must be a list" $group.name) }}
{{- end }}
{{- range $pods.namespaces | default (list "*") }}
{{- $_ := set $watched (toString .) (concat (get $watched (toString .) | default list) (include "promweave.podPorts" $pods | fromJsonArray) | uniq) }}
{{- end }}
{{- end }}
{{- end }}
{{- toYaml $watched }}
{{- end }}

{{- define "promweave.serviceAccountName" -}}
{{- (.Values.serviceAccount).name | default (include "promweave.fullname" .) }}
{{- end }}

{{- define "promweave.readerTag" -}}
{{- ((.Values.reader).image).tag | default "v3.16.0" }}
{{- end }}

{{/* The reader's GOMEMLIMIT. Empty if neither the reader nor its container has a limit. */}}
{{- define "promweave.readerMemory" -}}
{{- $limit := include "promweave.mebibytes" (((.Values.resources).limits).memory | default 0) | int }}
{{- if .Values.reader.memory }}
{{- $memory := include "promweave.mebibytes" .Values.reader.memory | int }}
{{- if and $limit (ge $memory $limit) }}
{{- fail "reader.memory leaves the gateway nothing of resources.limits.memory, which they share" }}
{{- end }}
{{- $memory }}MiB
{{- else if $limit }}
{{- div $limit 2 }}MiB
{{- end }}
{{- end }}
