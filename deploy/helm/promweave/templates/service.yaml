apiVersion: v1
kind: Service
metadata:
  {{- include "promweave.metadata" . | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  sessionAffinity: {{ ternary "ClientIP" "None" .Values.clientAffinity }}
  selector:
    {{- include "promweave.selectorLabels" . | nindent 4 }}
  ports:
    - name: http
      port: {{ .Values.service.port }}
      targetPort: http
      appProtocol: {{ include "promweave.scheme" . }}
