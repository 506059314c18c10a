{{- if dig "create" true (.Values.rbac | default dict) }}
{{- /* Releases of one name, in two namespaces, may watch the same third. */}}
{{- $name := printf "%s:%s" .Release.Namespace (include "promweave.fullname" .) }}
{{- range $namespace, $_ := include "promweave.watched" . | fromYaml }}
{{- $kind := eq $namespace "*" | ternary "ClusterRole" "Role" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  name: {{ quote $name }}
  {{- if eq $kind "Role" }}
  namespace: {{ quote $namespace }}
  {{- end }}
  labels:
    {{- include "promweave.labels" $ | nindent 4 }}
rules:
  - apiGroups: ['']
    resources: [pods]
    verbs: [list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  name: {{ quote $name }}
  {{- if eq $kind "Role" }}
  namespace: {{ quote $namespace }}
  {{- end }}
  labels:
    {{- include "promweave.labels" $ | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $kind }}
  name: {{ quote $name }}
subjects:
  - kind: ServiceAccount
    name: {{ include "promweave.serviceAccountName" $ | quote }}
    namespace: {{ quote $.Release.Namespace }}
{{- end }}
{{- end }}
