{{- define "promweave.ingressAnnotations" -}}
{{- /* The status of a read may wait for the whole of timeouts.read. */}}
{{- $timeout := include "promweave.clientTimeout" . }}
nginx.ingress.kubernetes.io/backend-protocol: {{ include "promweave.scheme" . | upper }}
nginx.ingress.kubernetes.io/proxy-http-version: "1.1"
nginx.ingress.kubernetes.io/proxy-buffering: "off"
nginx.ingress.kubernetes.io/proxy-read-timeout: {{ quote $timeout }}
nginx.ingress.kubernetes.io/proxy-send-timeout: {{ quote $timeout }}
nginx.ingress.kubernetes.io/proxy-next-upstream: error timeout non_idempotent
nginx.ingress.kubernetes.io/proxy-body-size: 32m
{{- if .Values.clientAffinity }}
nginx.ingress.kubernetes.io/upstream-hash-by: $binary_remote_addr
{{- end }}
{{- end }}

{{- if .Values.ingress.enabled }}
{{- $host := required "an ingress needs ingress.host" .Values.ingress.host }}
{{- $annotations := merge (deepCopy .Values.ingress.annotations) (include "promweave.ingressAnnotations" . | fromYaml) }}
{{- if ne (get $annotations "nginx.ingress.kubernetes.io/proxy-http-version") "1.1" }}
{{- fail "proxy-http-version in ingress.annotations must be 1.1; HTTP/1.0 cannot tell a cut answer from a whole one" }}
{{- end -}}
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "promweave.metadata" . | nindent 2 }}
  annotations:
    {{- toYaml $annotations | nindent 4 }}
spec:
  {{- with .Values.ingress.className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- with .Values.ingress.tlsSecretName }}
  tls:
    - hosts: [{{ quote $host }}]
      secretName: {{ quote . }}
  {{- end }}
  rules:
    - host: {{ quote $host }}
      http:
        paths:
          - path: {{ .Values.routePrefix | default "/" }}
            pathType: Prefix
            backend:
              service:
                name: {{ include "promweave.fullname" . }}
                port:
                  name: http
{{- end }}
