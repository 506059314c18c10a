{{- if and (include "promweave.watched" . | fromYaml) (not (.Values.serviceAccount).name) -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "promweave.metadata" . | nindent 2 }}
automountServiceAccountToken: false
{{- end }}
