{{- if (.Values.httpRoute).enabled }}
{{- $route := .Values.httpRoute }}
{{- if not $route.parentRefs }}
{{- fail "an HTTPRoute needs a Gateway in httpRoute.parentRefs" }}
{{- end }}
{{- /*
This timeout runs to the last byte, so a stream to a slow client may need more than timeouts.read.
The Gateway API allows five digits to a unit, which 30h0m0s has and 108000s has not.
*/}}
{{- $timeout := $route.timeout | default (include "promweave.clientTimeout" . | max 3600 | duration) -}}
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  {{- include "promweave.metadata" . | nindent 2 }}
  {{- with $route.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  parentRefs:
    {{- toYaml $route.parentRefs | nindent 4 }}
  {{- with $route.hostnames }}
  hostnames:
    {{- toYaml . | nindent 4 }}
  {{- end }}
  rules:
    - matches:
        - path:
            type: PathPrefix
            value: {{ .Values.routePrefix | default "/" }}
      backendRefs:
        - name: {{ include "promweave.fullname" . }}
          port: {{ .Values.service.port }}
      timeouts:
        request: {{ $timeout }}
{{- end }}
