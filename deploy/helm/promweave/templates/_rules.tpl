{{/* The config's `rules` section. The gateways get only the peers, and so evaluate nothing. */}}
{{- define "promweave.rules" -}}
{{- $ruler := .Values.ruler }}
peers: [{{ include "promweave.rulerPeer" . }}]
{{- if .isRuler }}
{{- $files := $ruler.groups | empty | ternary list (list "rules.yml") }}
{{- range $ruler.configMaps }}
{{- $files = append $files (printf "/etc/promweave/rules/%s/*" .) }}
{{- end }}
files: {{ toJson $files }}
storage_path: /var/lib/promweave/rules
evaluation_interval: {{ include "promweave.evaluationInterval" . }}
alerting: {{ $ruler.alerting | default dict | toJson }}
partial_response: {{ $ruler.partialResponse | default false }}
extra_flags: {{ $ruler.extraFlags | default list | toJson }}
{{- end }}
{{- end }}

{{- define "promweave.evaluationInterval" -}}
{{ .Values.ruler.evaluationInterval | default "1m" }}
{{- end }}

{{- define "promweave.rulerPeer" -}}
{{- $url := printf "dns+%s://%s.%s.svc:9201%s" (include "promweave.scheme" .) (include "promweave.rulerName" .) .Release.Namespace .Values.routePrefix }}
{{- $peer := dict "url" $url }}
{{- if .Values.webConfig.tls }}
{{- /* The rulers serve the gateways' certificate, which is for the gateways' Service. */}}
{{- $_ := set $peer "tls_config" (dict "server_name" (printf "%s.%s.svc" (include "promweave.fullname" .) .Release.Namespace)) }}
{{- end }}
{{- merge (.Values.ruler.peer | default dict | deepCopy) $peer | toJson }}
{{- end }}

{{/* The same for every ruler, so that their alerts are identical. */}}
{{- define "promweave.externalUrl" -}}
{{- $route := .Values.httpRoute | default dict }}
{{- $hostname := $route.hostnames | default list | first | default "*" }}
{{- if .Values.ruler.externalUrl }}
{{- .Values.ruler.externalUrl }}
{{- else if and .Values.ingress.enabled (not (hasPrefix "*" .Values.ingress.host)) }}
{{- .Values.ingress.tlsSecretName | empty | ternary "http" "https" }}://{{ .Values.ingress.host }}{{ .Values.routePrefix }}
{{- else if and $route.enabled (not (hasPrefix "*" $hostname)) -}}
https://{{ $hostname }}{{ .Values.routePrefix }}
{{- else }}
{{- include "promweave.url" . }}
{{- end }}
{{- end }}

{{/*
A restarted ruler evaluates a group twice, restores the state of `for`, and fires at the third
evaluation. Until then its peer must keep running.
*/}}
{{- define "promweave.rulerMinReadySeconds" -}}
{{- $longest := include "promweave.seconds" (include "promweave.evaluationInterval" .) }}
{{- range .Values.ruler.groups }}
{{- $longest = include "promweave.seconds" (.interval | default 0) | max $longest }}
{{- end }}
{{- .Values.ruler.minReadySeconds | default (mul 3 $longest | add 30) | int }}
{{- end }}

{{- define "promweave.checkRuler" -}}
{{- $ruler := .Values.ruler }}
{{- if not (or $ruler.groups $ruler.configMaps) }}
{{- fail "the ruler has no rules; set ruler.groups or ruler.configMaps" }}
{{- end }}
{{- if .Values.config.rules }}
{{- fail "ruler.enabled writes config.rules; put rules and their settings under ruler" }}
{{- end }}
{{- if regexMatch "^v?[0-2]\\." (include "promweave.readerTag" .) }}
{{- fail "the ruler needs Prometheus 3, as older ones resolve alerts when a read fails; raise reader.image.tag" }}
{{- end }}
{{- $peer := $ruler.peer | default dict }}
{{- $credentials := merge (omit $peer "tls_config") (pick ($peer.tls_config | default dict) "cert" "cert_file") }}
{{- if and .Values.config.clients (not (pick $credentials "authorization" "basic_auth" "bearer_token" "bearer_token_file" "headers" "cert" "cert_file")) }}
{{- fail "with config.clients, reading the rulers takes credentials; give ruler.peer those of a client without groups or matchers" }}
{{- end }}
{{- end }}
