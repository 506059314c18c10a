apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "promweave.metadata" . | nindent 2 }}
data:
  promweave.yml: |
    {{- include "promweave.config" . | nindent 4 }}
